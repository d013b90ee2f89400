package harness

import (
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// Must ends the test at an error.
func Must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Succeeds returns the standard output of a command that must have succeeded.
func Succeeds(t *testing.T, result Result) string {
	t.Helper()
	if result.Code != 0 {
		t.Fatalf("got %+v", result)
	}
	return result.Stdout
}

// Fails checks for the exit code, and for one line of explanation that has all the parts.
func Fails(t *testing.T, result Result, code int, parts ...string) {
	t.Helper()
	missing := slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(result.Stderr, part) })
	if result.Code != code || strings.Count(result.Stderr, "\n") != 1 || missing {
		t.Errorf("got %+v, want code %d and one line with %q", result, code, parts)
	}
}

// IsRefused checks that a command failed, and gave the reason among whatever else it said.
func IsRefused(t *testing.T, result Result, reason string) {
	t.Helper()
	if result.Code != 1 || !strings.Contains(result.Stderr, reason) {
		t.Fatalf("got %+v, want %q", result, reason)
	}
}

// EndsWith waits for n to end with an error that matches the pattern reason.
func EndsWith(t *testing.T, n *Node, reason string) {
	t.Helper()
	if err := n.Wait(); err == nil || !regexp.MustCompile(reason).MatchString(err.Error()) {
		t.Fatalf("node %s ended with %v, want %q", n.Config.Name, err, reason)
	}
}

// SameLines compares lines in any order, as scans have none.
func SameLines(a, b string) bool {
	return slices.Equal(slices.Sorted(strings.Lines(a)), slices.Sorted(strings.Lines(b)))
}

// Installed reports whether a command succeeds. In CI it has to.
func Installed(t *testing.T, what string, probe ...string) bool {
	t.Helper()
	err := exec.Command(probe[0], probe[1:]...).Run()
	if err != nil {
		t.Run(what, func(t *testing.T) {
			if os.Getenv("CI") == "true" {
				t.Fatalf("%s is missing: %v", what, err)
			}
			t.Skipf("%s is missing; .ci/run setup installs it: %v", what, err)
		})
	}
	return err == nil
}
