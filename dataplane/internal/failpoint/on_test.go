//go:build failpoints

package failpoint

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"
)

func TestHit(t *testing.T) {
	const child = "REMUDA_FAILPOINT_TEST_CHILD"
	if os.Getenv(child) != "" {
		for _, name := range []string{"a", "b", "a", "b"} {
			Hit(name)
			fmt.Print(name)
		}
		os.Exit(0)
	}
	for _, c := range []struct{ setting, passed, end, message string }{
		{"", "abab", "exit status 0", ""},
		{"a:3,c", "abab", "exit status 0", ""},
		{"b", "a", "signal: killed", "failpoint b"},
		{"b:2,a:2", "ab", "signal: killed", "failpoint a"},
		{"a:0", "", "exit status 2", variable},
	} {
		cmd := exec.Command(os.Args[0], "-test.run=^TestHit$")
		cmd.Env = append(os.Environ(), child+"=1", variable+"="+c.setting)
		var stderr strings.Builder
		cmd.Stderr = &stderr
		passed, err := cmd.Output()
		if string(passed) != c.passed || cmd.ProcessState.String() != c.end || !strings.HasPrefix(stderr.String(), c.message) {
			t.Errorf("%q: passed %q, ended with %v, said %q", c.setting, passed, err, &stderr)
		}
	}
}
