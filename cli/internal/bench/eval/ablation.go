package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/remudadb/remuda/cli/internal/bench/lab"
)

// ablation is the file by which nodes are told to do without one of the paper's ideas.
type ablation string

// ablated returns a lab whose nodes heed the named ablation.
func (e *eval) ablated(ctx context.Context, name string) (*lab.Lab, ablation, error) {
	l := e.Lab
	l.Binary, l.Env = filepath.Join(e.Dir, "remuda-ablations"), []string{"REMUDA_ABLATIONS=" + e.Dir}
	return &l, ablation(filepath.Join(e.Dir, name)), e.compile(ctx, "build", "-tags", "ablations", "-o", l.Binary, lab.Module)
}

// The sides of a pair of runs.
const (
	whole = iota
	ablated
)

// alternate makes pairs of runs, and swaps the order each time, so that drift favours neither side.
func (a ablation) alternate(pairs int, run func(side int) error) (err error) {
	for turn := 0; turn < 2*pairs && err == nil; turn++ {
		if (turn+turn/2)%2 == whole {
			err = run(whole)
		} else {
			err = a.during(func() error { return run(ablated) })
		}
	}
	return err
}

// during fails unless a node has acted on the file, which it shows by writing to it.
func (a ablation) during(work func() error) (err error) {
	if err := os.WriteFile(string(a), nil, 0o600); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.Remove(string(a))) }()
	if err := work(); err != nil {
		return err
	}
	info, err := os.Stat(string(a))
	if err == nil && info.Size() == 0 {
		err = fmt.Errorf("no node has heeded %s", a)
	}
	return err
}
