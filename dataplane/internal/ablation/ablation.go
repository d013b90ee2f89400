// Package ablation lets the evaluation take one of the paper's ideas out of a
// running node, to measure what it is worth.
//
// In a build with the tag ablations, REMUDA_ABLATIONS names a directory. An
// ablation holds for as long as a file there has its name, so that runs with and
// without it can alternate in one process. Other builds contain none of this.
package ablation

import (
	"os"
	"path/filepath"
)

// SkipsSampling reports whether a source notes no hot entries.
func SkipsSampling() bool { return built && holds("no-sampling") }

// ChecksKeys reports whether each key of a batch must pass [Owns], beside the check of its view.
func ChecksKeys() bool { return built && holds("key-check") }

// holds writes to a file that is empty, which shows that the node has acted on it.
func holds(name string) bool {
	dir := os.Getenv("REMUDA_ABLATIONS")
	if dir == "" {
		return false
	}
	path := filepath.Join(dir, name)
	info, err := os.Stat(path)
	if err == nil && info.Size() == 0 {
		err = os.Truncate(path, 1)
	}
	return err == nil
}
