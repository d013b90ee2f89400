package main

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
	"math/rand/v2"
	"strconv"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/remudadb/remuda/cli/internal/bench"
	"github.com/remudadb/remuda/cli/internal/bench/lab"
	"github.com/remudadb/remuda/cli/internal/bench/plot"
	"github.com/remudadb/remuda/dataplane/client"
)

const (
	// sizeStages is how many times the usual number of counters is added.
	sizeStages = 10
	sizeBudget = 8 << 30
)

// counters drives keys that are numbered from zero, and knows what each should hold.
type counters struct {
	session *client.Session
	// want can't overflow: a key gets an increment or two on average.
	want []uint8
	key  [bench.KeyBytes]byte
}

func (e *eval) size(ctx context.Context, s *section) error {
	stage := e.records(10_000_000, leastRecords).Keys
	increments := stage / 2
	t := table{{"counters", "ns to create one", "ns to increment one", "resident memory", "bytes of it for each"}}
	create, increment, resident := plot.Line{Name: "to create one"}, plot.Line{Name: "to increment one"}, plot.Line{Name: "resident memory, less that of the empty node"}
	err := e.WithRemuda(ctx, memoryFlags(sizeBudget), func(r lab.Remuda) (err error) {
		db, err := client.Dial(ctx, []string{r.Addr})
		if err != nil {
			return err
		}
		defer func() { err = errors.Join(err, db.Close()) }()
		c := counters{session: db.NewSession(ctx), want: make([]uint8, sizeStages*stage)}
		empty, err := r.Metrics(ctx)
		if err != nil {
			return err
		}
		for keys := stage; keys <= sizeStages*stage; keys += stage {
			creating, createErr := c.increment(inOrder(keys-stage, keys))
			incrementing, incrementErr := c.increment(atRandom(increments, keys))
			now, err := r.Metrics(ctx)
			if err := cmp.Or(createErr, incrementErr, err); err != nil {
				return err
			}
			if now.Keys != float64(keys) {
				return fmt.Errorf("the node has %.0f keys, not %d", now.Keys, keys)
			}
			millions, each := float64(keys)/1e6, (now.ResidentBytes-empty.ResidentBytes)/float64(keys)
			create.Add(millions, creating)
			increment.Add(millions, incrementing)
			resident.Add(millions, each)
			t.add(humanize.Comma(int64(keys)), figure(creating), figure(incrementing), humanize.IBytes(uint64(now.ResidentBytes)), figure(each))
			e.progress("%v", t[len(t)-1])
		}
		return cmp.Or(c.verify(), c.session.Close())
	})
	if err != nil {
		return err
	}
	s.say("One node, with default commits and a budget of %s, gets counters with keys of %d bytes. Each row creates %s more, and then makes "+
		"%s increments, uniformly over all so far. In the end every counter is read.",
		humanize.IBytes(sizeBudget), bench.KeyBytes, humanize.Comma(int64(stage)), humanize.Comma(int64(increments)))
	s.table(t)
	x := plot.Axis{Label: "counters (millions)"}
	times := plot.Lines{Title: "Time for each counter", X: x, Y: plot.Axis{Label: "ns"}, Lines: []plot.Line{create, increment}}
	s.plot("time", times.Title, times.SVG())
	memory := plot.Lines{Title: "Memory for each counter", X: x, Y: plot.Axis{Label: "bytes"}, Lines: []plot.Line{resident}}
	s.plot("memory", memory.Title, memory.SVG())
	return nil
}

func inOrder(from, to uint64) iter.Seq[uint64] {
	return func(yield func(uint64) bool) {
		for n := from; n < to && yield(n); {
			n++
		}
	}
}

// atRandom yields the same numbers each time.
func atRandom(count, below uint64) iter.Seq[uint64] {
	return func(yield func(uint64) bool) {
		random := rand.New(rand.NewPCG(count, below))
		for left := count; left > 0 && yield(random.Uint64N(below)); {
			left--
		}
	}
}

func (c *counters) keyOf(n uint64) []byte { return binary.LittleEndian.AppendUint64(c.key[:0], n) }

// increment returns the nanoseconds for each key. It counts them afterwards, since that misses the cache too.
func (c *counters) increment(keys iter.Seq[uint64]) (float64, error) {
	began := time.Now()
	for n := range keys {
		c.session.Incr(c.keyOf(n), 1, nil)
	}
	err := c.session.Flush()
	took, count := time.Since(began), 0
	for n := range keys {
		c.want[n]++
		count++
	}
	return float64(took) / float64(count), err
}

func (c *counters) verify() (failure error) {
	var read int
	var digits [3]byte
	check := func(r *client.Result) {
		want := strconv.AppendUint(digits[:0], uint64(c.want[binary.LittleEndian.Uint64(r.Key)]), 10)
		if read++; failure == nil && (r.Err != nil || string(r.Value) != string(want)) {
			failure = fmt.Errorf("key %x holds %q, not %s: %w", r.Key, r.Value, want, cmp.Or(r.Err, bench.ErrNotVerified))
		}
	}
	for n := 0; n < len(c.want) && failure == nil; n++ {
		c.session.Get(c.keyOf(uint64(n)), check)
	}
	err := c.session.Flush()
	if err = cmp.Or(failure, err); err == nil && read != len(c.want) {
		err = fmt.Errorf("%d of %d reads were answered", read, len(c.want))
	}
	return err
}
