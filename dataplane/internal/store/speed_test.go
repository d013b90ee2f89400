package store

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/mem"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/vfs"
	"github.com/remudadb/remuda/metaraft/view"
)

const (
	headlineKeys  = 9_600_000
	headlineValue = 256
	stepOps       = 256
)

// stepper issues operations on 8-byte keys, as a connection does.
type stepper struct {
	session *Session
	out     Output
	ops     [stepOps]op.Op
	keys    [stepOps][8]byte
}

// draw is a key with its slot, worked out before the timing starts, as a client would.
type draw struct {
	id   uint32
	slot view.Slot
	// code is set only in a trace that mixes operations.
	code op.Code
}

func newDraw(id uint64) draw {
	var key [8]byte
	le.PutUint64(key[:], id)
	return draw{id: uint32(id), slot: view.SlotOf(key[:])}
}

func allDraws(keys int) []draw {
	all := make([]draw, keys)
	for id := range all {
		all[id] = newDraw(uint64(id))
	}
	return all
}

// openForSpeed opens a store that holds the headline data in memory.
func openForSpeed(b *testing.B, commitInterval time.Duration) *Store {
	dir, err := vfs.OS(b.TempDir())
	if err != nil {
		b.Fatal(err)
	}
	budget := mem.NewBudget(4 << 30)
	s, err := Open(context.Background(), Config{
		Dir: dir, Seed: 1, Log: 1, Budget: budget, Pool: mem.NewPool(budget, mib), Limits: DefaultLimits(budget.Total()),
		CommitInterval: commitInterval,
	})
	if err != nil {
		b.Fatal(err)
	}
	b.Cleanup(func() { _ = s.shutDown() })
	return s
}

func (s *stepper) run(b *testing.B, draws []draw, template op.Op, each func(*op.Op)) {
	for len(draws) > 0 {
		ops := s.ops[:min(len(draws), stepOps)]
		for i := range ops {
			le.PutUint64(s.keys[i][:], uint64(draws[i].id))
			o := &ops[i]
			o.Code, o.Int, o.Value, o.Key, o.Slot = template.Code, template.Int, template.Value, s.keys[i][:], draws[i].slot
		}
		s.execute(b, ops, each)
		draws = draws[len(ops):]
	}
}

func (s *stepper) execute(b *testing.B, ops []op.Op, each func(*op.Op)) {
	for len(ops) > 0 {
		n := s.session.Execute(ops, &s.out)
		for i := range ops[:n] {
			each(&ops[i])
		}
		if s.out.Reset(); s.out.Stalled() && s.out.Wait(b.Context()) != nil {
			return
		}
		ops = ops[n:]
	}
}

// BenchmarkTwoWorkers runs the headline workload on the embedded store, with
// one worker and with two in turns, and reports both rates and their ratio.
func BenchmarkTwoWorkers(b *testing.B) {
	s := openForSpeed(b, 0)
	steppers := []*stepper{{session: s.NewSession(), out: s.NewOutput()}, {session: s.NewSession(), out: s.NewOutput()}}
	all := allDraws(headlineKeys)
	steppers[0].run(b, all, op.Op{Code: op.Set, Value: make([]byte, headlineValue)}, func(*op.Op) {})

	region, err := mem.Reserve(headlineKeys*headlineValue, mem.HugePage)
	if err != nil {
		b.Fatal(err)
	}
	defer region.Close()
	memory := region.Bytes()
	touchInTurns(memory, [][]draw{all})

	var added int64
	for _, dist := range []string{"zipf", "uniform"} {
		b.Run(dist, func(b *testing.B) {
			traces := [][]draw{drawTrace(all, dist, 1), drawTrace(all, dist, 2)}
			var took, bare [3]time.Duration
			for b.Loop() {
				for workers := 1; workers <= 2; workers++ {
					var group sync.WaitGroup
					start := time.Now()
					for i := range workers {
						group.Go(func() { steppers[i].run(b, traces[i], op.Op{Code: op.AddAt, Int: 1}, func(*op.Op) {}) })
					}
					group.Wait()
					took[workers] += time.Since(start)
					added += int64(workers * headlineKeys)
					bare[workers] += touchInTurns(memory, traces[:workers])
				}
			}
			one, two := float64(b.N*headlineKeys)/took[1].Seconds(), float64(2*b.N*headlineKeys)/took[2].Seconds()
			b.ReportMetric(one/1e6, "Mops/s-one")
			b.ReportMetric(two/1e6, "Mops/s-two")
			b.ReportMetric(two/one, "ratio")
			b.ReportMetric(2*bare[1].Seconds()/bare[2].Seconds(), "machine-ratio")
		})
	}
	var sum int64
	steppers[0].run(b, all, op.Op{Code: op.Get}, func(o *op.Op) { sum += int64(be.Uint64(o.Value)) })
	if sum != added {
		b.Fatalf("the counters add up to %d, want %d", sum, added)
	}
}

// touchInTurns times the least that any store would do for each trace, side by
// side: prefetch a record, and change a byte. How that scales is up to the
// machine, whose two cores may be threads of one.
func touchInTurns(memory []byte, traces [][]draw) time.Duration {
	var group sync.WaitGroup
	start := time.Now()
	for _, trace := range traces {
		group.Go(func() {
			var lines [groupSize]mem.Line
			for draws := range slices.Chunk(trace, groupSize) {
				for i, d := range draws {
					lines[i] = mem.LineOf(&memory[int(d.id)*headlineValue])
				}
				mem.Prefetch(lines[:len(draws)])
				for _, d := range draws {
					memory[int(d.id)*headlineValue]++
				}
			}
		})
	}
	group.Wait()
	return time.Since(start)
}

// drawTrace draws as many keys as there are. Zipf has the exponent 0.99.
func drawTrace(all []draw, dist string, seed uint64) []draw {
	const scatter = 1_000_003 // shares no factor with the number of keys
	random, trace := rand.New(rand.NewPCG(seed, 4)), make([]draw, len(all))
	top := math.Pow(float64(len(all))+0.5, 0.01)
	bottom := math.Pow(0.5, 0.01)
	for i := range trace {
		rank := random.IntN(len(all))
		if dist == "zipf" {
			// The inverse of the density's integral.
			rank = int(math.Pow(bottom+random.Float64()*(top-bottom), 100) - 0.5)
		}
		trace[i] = all[rank*scatter%len(all)]
	}
	return trace
}
