// Package demo runs a throwaway cluster of child processes under load, through a
// scale-out, a crash and a scale-in, and then checks that every count is exact.
// It changes the cluster with the commands that an operator would use.
package demo

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"sync"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/remudadb/remuda/dataplane/client"
)

const (
	// maxCounters fit in nodeMemory.
	maxCounters = 1_000_000
	maxPause    = time.Minute
	// slack bounds all of a demo but its pauses.
	slack = 2 * time.Minute
)

// Config describes a demo.
type Config struct {
	// Binary is the path of remuda.
	Binary   string
	Counters int
	// Rate bounds the increments in a second, unless it is zero.
	Rate uint
	// Pause lies between two events.
	Pause time.Duration
	Out   io.Writer
}

// Validate names the flag of the first setting that is out of bounds.
func (c *Config) Validate() error {
	if c.Counters < 1 || c.Counters > maxCounters {
		return fmt.Errorf("--counters must be from 1 to %d", maxCounters)
	}
	if c.Pause < 10*time.Millisecond || c.Pause > maxPause {
		return fmt.Errorf("--pause must be from 10ms to %v", maxPause)
	}
	return nil
}

// Run runs the demo. However that ends, it leaves no process and no file behind.
func Run(ctx context.Context, config Config) (err error) {
	dir, err := os.MkdirTemp("", "remuda-demo-")
	if err != nil {
		return err
	}
	c := &cluster{binary: config.Binary, dir: dir, nodes: map[string]*process{}}
	defer func() { err = errors.Join(err, c.destroy()) }()

	running, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	defer time.AfterFunc(slack+5*config.Pause, func() { fail(errors.New("the demo has stalled")) }).Stop()
	d := &demo{Config: config, cluster: c, screen: screen{out: config.Out, fail: fail}}
	if err = d.run(running); err != nil {
		return cmp.Or(ctx.Err(), context.Cause(running), err)
	}
	return nil
}

type demo struct {
	Config
	screen
	cluster *cluster
}

func (d *demo) run(ctx context.Context) (err error) {
	d.print("Starting meta node m1 and data nodes d1, d2 and d3 in %s\n", d.cluster.dir)
	if err := d.cluster.found(ctx, "d1", "d2", "d3"); err != nil {
		return err
	}
	db, err := client.Dial(ctx, []string{d.cluster.address()})
	if err != nil {
		return err
	}
	defer func() { err = cmp.Or(err, db.Close()) }()

	d.print("One client increments %s counters, round and round.\n\n", humanize.Comma(int64(d.Counters)))
	l := &load{counters: int64(d.Counters), rate: float64(d.Rate)}
	playing, stop := context.WithCancel(ctx)
	var tasks sync.WaitGroup
	d.began = time.Now()
	tasks.Go(func() { d.chart(playing, min(d.Pause, time.Second), l.answered.Load) })
	tasks.Go(func() {
		if err := l.run(db.NewSession(ctx), playing.Done()); err != nil {
			d.fail(fmt.Errorf("the client saw an error: %w", err))
		}
	})
	if err := d.play(ctx); err != nil {
		d.fail(err)
	}
	stop()
	if tasks.Wait(); ctx.Err() != nil {
		return ctx.Err()
	}

	d.print("\nThe client issued %s increments and saw no error. Reading every counter back.\n", humanize.Comma(l.issued))
	total, err := l.check(db.Scan(ctx, client.ScanOptions{Values: true}))
	if err == nil {
		d.print("The counters add up to %s, and each one is exact.\n", humanize.Comma(total))
	}
	return err
}

// play makes the events happen, a pause apart.
func (d *demo) play(ctx context.Context) error {
	c, nothing := d.cluster, func() error { return nil }
	type step struct {
		about string
		do    func() error
		pause time.Duration
	}
	for _, s := range []step{
		{"three nodes own a third of the slots each", nothing, d.Pause},
		{"starting data node d4", func() error { return c.start(ctx, "d4") }, 0},
		{"remuda scale-out d4", func() error { return c.operate(ctx, "scale-out", "d4") }, 0},
		{"four nodes own a quarter each", nothing, d.Pause},
		{"kill -9 d4", func() error { return c.kill("d4") }, d.Pause / 3},
		{"restarting d4", func() error { return c.start(ctx, "d4") }, 0},
		{"d4 has recovered; the client replays what it lost", nothing, d.Pause},
		{"remuda scale-in d1", func() error { return c.operate(ctx, "scale-in", "d1") }, 0},
		{"d1 owns nothing; switching it off and erasing its disk", func() error { return c.erase("d1") }, d.Pause},
	} {
		d.event(s.about)
		if err := s.do(); err != nil {
			return err
		}
		select {
		case <-time.After(s.pause):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}
