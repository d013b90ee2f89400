// Package backup copies a cluster's keys to an object store, and back. It works
// through the client, so a backup knows nothing of nodes, slots or logs, and
// fits a cluster of any size.
//
// A backup is three kinds of object, created in this order and never changed:
// a claim on the place, the parts, and the manifest that makes them a backup.
package backup

const (
	claimName    = "begun"
	partPrefix   = "part-"
	manifestName = "manifest"
)

// transfers is how many parts are on their way at once. It bounds memory.
const transfers = 4

// Stage is a part of the work, named as a user sees it.
type Stage string

// The stages.
const (
	Copying   Stage = "copying"
	Verifying Stage = "verifying"
	Restoring Stage = "restoring"
)

// Watcher hears how much of a stage is done, from 0 to 1, on the caller's goroutine.
type Watcher func(stage Stage, done float64)

// Totals is what a backup holds, or what a restore made of it.
type Totals struct {
	// Keys were written, and Expired ones were left out of a restore.
	Keys, Expired int64
	// Bytes is the size of the parts.
	Bytes int64
}
