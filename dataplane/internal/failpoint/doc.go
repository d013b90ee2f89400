// Package failpoint lets a test kill a process at a named step.
//
// In a build with the tag failpoints, REMUDA_FAILPOINT=name:n makes the process
// print one line on stderr and send itself SIGKILL the n-th time it passes
// Hit(name). The count defaults to 1, and commas separate several failpoints.
// Other builds contain none of this.
package failpoint
