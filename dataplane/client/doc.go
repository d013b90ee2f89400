// Package client is for Go programs that read and write the keys of a Remuda
// cluster. It has two faces over one mechanism: a [Client] takes blocking calls
// from any number of goroutines, and a [Session] is one goroutine's asynchronous
// pipeline.
//
// Each operation takes effect once, and those of one session on one key do so
// in the order issued, through broken connections, crashes and migrations.
// Where the client cannot know what happened, it says so with
// [ErrOutcomeUnknown]; it never retries blindly.
//
// A write is answered before it is durable. The client keeps it until it is,
// and replays it if its node crashes first. Sync and Close wait for that.
package client
