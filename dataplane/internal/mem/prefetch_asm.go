//go:build amd64 || arm64

package mem

// Prefetch starts to load lines into the cache, so that their misses overlap.
//
//go:noescape
func Prefetch(lines []Line)

// PrefetchToWrite also takes the lines from other cores, or else each latch would
// wait for that in its turn.
//
//go:noescape
func PrefetchToWrite(lines []Line)
