package store

import (
	"bytes"
	"flag"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/op"
)

var (
	workloadKeys = flag.Int("workload-keys", headlineKeys, "records in BenchmarkWorkloads")
	workloadTime = flag.Duration("workload-time", 2*time.Second, "length of each run in BenchmarkWorkloads")
)

// BenchmarkWorkloads inserts the headline data into the embedded store, and runs
// YCSB's A, B, C and F on it with one worker. The evaluation reads its figures.
func BenchmarkWorkloads(b *testing.B) {
	all := allDraws(*workloadKeys)
	traces := map[string][]draw{"zipf": drawTrace(all, "zipf", 1), "uniform": drawTrace(all, "uniform", 1)}
	for _, commits := range []struct {
		name     string
		interval time.Duration
	}{{"off", 0}, {"on", 100 * time.Millisecond}} {
		b.Run(commits.name, func(b *testing.B) {
			for b.Loop() {
				runWorkloads(b, openForSpeed(b, commits.interval), all, traces)
			}
		})
	}
}

func runWorkloads(b *testing.B, s *Store, all []draw, traces map[string][]draw) {
	m := &mixer{stepper: stepper{session: s.NewSession(), out: s.NewOutput()}, counters: make([]uint64, len(all))}
	mix(all, op.Set, 1)
	b.ReportMetric(m.measure(b, all, 0), "Mops/s-insert")
	// Increments come last, where no overwrite can hide one that was lost.
	for _, w := range []struct {
		name  string
		write op.Code
		share float64
	}{{"a", op.Set, 0.5}, {"b", op.Set, 0.05}, {"c", op.Set, 0}, {"f", op.AddAt, 1}} {
		for _, dist := range []string{"zipf", "uniform"} {
			mix(traces[dist], w.write, w.share)
			b.ReportMetric(m.measure(b, traces[dist], *workloadTime), "Mops/s-"+w.name+"-"+dist)
		}
	}
	m.run(b, all, op.Op{Code: op.Get}, func(o *op.Op) {
		if m.check(b, o); be.Uint64(o.Value) != m.counters[le.Uint64(o.Key)] {
			b.Fatalf("the counter of key %x is %d, want %d", o.Key, be.Uint64(o.Value), m.counters[le.Uint64(o.Key)])
		}
	})
}

// mix makes a share of a trace writes, and the rest reads.
func mix(trace []draw, write op.Code, share float64) {
	random := rand.New(rand.NewPCG(1, 2))
	for i := range trace {
		if trace[i].code = op.Get; random.Float64() < share {
			trace[i].code = write
		}
	}
}

// mixer runs traces on values that hold a counter and then their key.
type mixer struct {
	stepper
	values [stepOps][headlineValue]byte
	// stamp is the counter that the present run's overwrites write.
	stamp    uint64
	counters []uint64
}

// measure goes round a trace for the given time, or with zero once, and returns the Mops/s.
func (m *mixer) measure(b *testing.B, trace []draw, length time.Duration) float64 {
	m.stamp += 1 << 32
	check := func(o *op.Op) { m.check(b, o) }
	done, start := 0, time.Now()
	for length == 0 && done < len(trace) || time.Since(start) < length {
		draws := trace[done%len(trace):]
		ops := m.ops[:min(len(draws), stepOps)]
		for i := range ops {
			o, d := &ops[i], draws[i]
			le.PutUint64(m.keys[i][:], uint64(d.id))
			if o.Code, o.Key, o.Slot, o.Int, o.Value = d.code, m.keys[i][:], d.slot, 1, nil; d.code == op.Set {
				o.Value = m.values[i][:]
				be.PutUint64(o.Value, m.stamp)
				le.PutUint64(o.Value[8:], uint64(d.id))
			}
		}
		m.execute(b, ops, check)
		done += len(ops)
	}
	mops := float64(done) / time.Since(start).Seconds() / 1e6
	for i := range done {
		switch d := trace[i%len(trace)]; d.code {
		case op.Set:
			m.counters[d.id] = m.stamp
		case op.AddAt:
			m.counters[d.id]++
		default:
		}
	}
	return mops
}

func (*mixer) check(b *testing.B, o *op.Op) {
	if o.Status >= op.Pending || o.Code == op.Get && (len(o.Value) != headlineValue || !bytes.Equal(o.Value[8:16], o.Key)) {
		b.Fatalf("operation %v on key %x: status %v, value %.16x", o.Code, o.Key, o.Status, o.Value)
	}
}
