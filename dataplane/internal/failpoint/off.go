//go:build !failpoints

package failpoint

// Hit marks a step at which a test may kill the process. In this build it
// compiles to nothing.
func Hit(name string) {}
