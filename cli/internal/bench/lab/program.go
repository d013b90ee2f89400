package lab

import (
	"context"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"syscall"
)

// Main is the main function of a program that measures. A signal only ends ctx,
// so that run stops its servers and removes their data.
func Main(name string, run func(ctx context.Context) error) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx)
	stop()
	if err != nil {
		fmt.Fprintf(os.Stderr, "%s: %v\n", name, err)
		os.Exit(1)
	}
}

// Measurement is one that a program's arguments can name.
type Measurement interface {
	Describe() (name, about string)
}

// Usage returns a flag.Usage that lists the measurements under a heading, and then the flags.
func Usage[M Measurement](heading string, all []M) func() {
	return func() {
		fmt.Fprintln(os.Stderr, heading)
		for _, m := range all {
			name, about := m.Describe()
			fmt.Fprintf(os.Stderr, "  %-12s %s\n", name, about)
		}
		fmt.Fprintln(os.Stderr, "\nflags:")
		flag.PrintDefaults()
	}
}

// Choose returns the measurements that the program's arguments name, or else the usual ones.
func Choose[M Measurement](noun string, all, usual []M) (chosen []M, err error) {
	if flag.NArg() == 0 {
		return usual, nil
	}
	for _, wanted := range flag.Args() {
		i := slices.IndexFunc(all, func(m M) bool {
			name, _ := m.Describe()
			return name == wanted
		})
		if i < 0 {
			return nil, fmt.Errorf("no %s is named %q (flags go first; see -help)", noun, wanted)
		}
		chosen = append(chosen, all[i])
	}
	return chosen, nil
}
