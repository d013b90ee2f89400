//go:build amd64 || arm64

package mem

// Prefetch starts to load lines into the cache, so that their misses overlap.
//
//go:noescape
func Prefetch(lines []Line)
