//go:build failpoints

package failpoint

import (
	"fmt"
	"os"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"time"
)

const variable = "REMUDA_FAILPOINT"

type point struct {
	name   string
	fatal  int64 // which pass kills
	passes atomic.Int64
}

var armed []*point

func init() {
	var err error
	if armed, err = parse(os.Getenv(variable)); err != nil {
		// Carrying on would let a test pass without its crash.
		fmt.Fprintf(os.Stderr, "%s: %v\n", variable, err)
		os.Exit(2)
	}
}

func parse(setting string) ([]*point, error) {
	var points []*point
	for item := range strings.SplitSeq(setting, ",") {
		if item = strings.TrimSpace(item); item == "" {
			continue
		}
		name, count, counted := strings.Cut(item, ":")
		if !counted {
			count = "1"
		}
		fatal, err := strconv.ParseInt(count, 10, 64)
		if name == "" || err != nil || fatal < 1 {
			return nil, fmt.Errorf("%q is not name or name:n with n at least 1", item)
		}
		points = append(points, &point{name: name, fatal: fatal})
	}
	return points, nil
}

// Hit marks a step at which a test may kill the process.
func Hit(name string) {
	for _, p := range armed {
		if p.name != name {
			continue
		}
		pass := p.passes.Add(1)
		if pass == p.fatal {
			fmt.Fprintf(os.Stderr, "failpoint %s: killing the process at pass %d\n", name, pass)
			if err := syscall.Kill(os.Getpid(), syscall.SIGKILL); err != nil {
				panic(err)
			}
		}
		// The signal takes a moment, in which nobody may get past this step.
		for pass >= p.fatal {
			time.Sleep(time.Second)
		}
	}
}
