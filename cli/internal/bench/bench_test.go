package bench

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"math"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/remudadb/remuda/dataplane/client"
	"github.com/remudadb/remuda/metaraft/view"
)

// fakeStore takes 10 µs of a synctest clock over each operation.
type fakeStore struct {
	mu         sync.Mutex
	values     map[string][]byte
	operations int
	// times says how often to apply the nth operation, if it writes.
	times func(n int) int
}

func (f *fakeStore) do(key []byte, done client.Callback, apply func(*client.Result)) {
	time.Sleep(10 * time.Microsecond)
	f.mu.Lock()
	defer f.mu.Unlock()
	f.operations++
	result := client.Result{Key: key}
	apply(&result)
	done(&result)
}

func (f *fakeStore) Get(key []byte, done client.Callback) {
	f.do(key, done, func(result *client.Result) {
		if result.Value = f.values[string(key)]; result.Value == nil {
			result.Err = client.ErrNotFound
		}
	})
}

func (f *fakeStore) Set(key, value []byte, _ time.Duration, done client.Callback) {
	f.do(key, done, func(*client.Result) {
		if f.times(f.operations) > 0 {
			f.values[string(key)] = bytes.Clone(value)
		}
	})
}

func (f *fakeStore) AddAt(key []byte, offset int, by int64, done client.Callback) {
	f.do(key, done, func(*client.Result) {
		counter := f.values[string(key)][offset:]
		binary.BigEndian.PutUint64(counter, binary.BigEndian.Uint64(counter)+uint64(by)*uint64(f.times(f.operations)))
	})
}

func (*fakeStore) Flush() error { return nil }
func (*fakeStore) Close() error { return nil }

const testKeys = 500

func newBench(workload Workload) (*Bench, *fakeStore) {
	store := &fakeStore{values: map[string][]byte{}, times: func(int) int { return 1 }}
	return &Bench{
		Config:     Config{Workload: workload, Distribution: Zipf, FirstKey: 1000, Keys: testKeys, ValueSize: 40, Duration: 20 * time.Millisecond, Sessions: 3},
		NewSession: func(context.Context) Session { return store },
		Log:        io.Discard,
	}, store
}

func TestEachWorkloadVerifies(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for _, workload := range []Workload{A, B, C, F, Insert} {
			for _, size := range []int{8, 11, 40} {
				b, store := newBench(workload)
				b.ValueSize, b.HashTag = size, size == 11
				for _, b.NoLoad = range []bool{false, true} {
					if result, err := b.Run(t.Context()); err != nil || !result.Verified || result.Operations < testKeys || len(store.values) != testKeys {
						t.Errorf("%+v: %v, %v, %d keys", b.Config, result, err, len(store.values))
					}
				}
			}
		}
	})
}

func TestRatesComeFromTheClock(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, store := newBench(F)
		b.Sessions, b.Duration = 1, time.Second // more than one lap of the trace
		store.times = func(n int) int {
			if n == 50_000 {
				time.Sleep(2 * window)
			}
			return 1
		}
		r, err := b.Run(t.Context())
		if err != nil || math.Abs(r.Mops-0.08) > 0.001 || r.SlowestWindowMops != 0 || r.P50Micros != 10 {
			t.Errorf("got %v, %v", r, err)
		}
	})
}

func TestVerificationCatchesAFaultyStore(t *testing.T) {
	at := func(faulty, times int) func(*Bench, *fakeStore) {
		return func(_ *Bench, store *fakeStore) {
			store.times = func(n int) int { return map[bool]int{true: times, false: 1}[n == faulty] }
		}
	}
	afterLoad := func(spoil func(*fakeStore)) func(*Bench, *fakeStore) {
		return func(b *Bench, store *fakeStore) {
			if err := b.load(t.Context()); err != nil {
				t.Error(err)
			}
			b.NoLoad = true
			spoil(store)
		}
	}
	eachValue := func(spoil func([]byte)) func(*Bench, *fakeStore) {
		return afterLoad(func(store *fakeStore) {
			for _, value := range store.values {
				spoil(value)
			}
		})
	}
	for name, c := range map[string]struct {
		workload Workload
		spoil    func(*Bench, *fakeStore)
	}{
		"lost increment":    {F, at(testKeys+9, 0)},
		"doubled increment": {F, at(testKeys+9, 2)},
		"lost insert":       {Insert, at(9, 0)},
		"lost overwrites":   {B, afterLoad(func(store *fakeStore) { store.times = func(int) int { return 0 } })},
		"flipped byte":      {C, eachValue(func(value []byte) { value[30] ^= 1 })},
		"another's value":   {C, eachValue(func(value []byte) { value[counterBytes] ^= 1 })},
		"never loaded":      {F, func(b *Bench, _ *fakeStore) { b.NoLoad = true }},
	} {
		synctest.Test(t, func(t *testing.T) {
			b, store := newBench(c.workload)
			c.spoil(b, store)
			if result, err := b.Run(t.Context()); !errors.Is(err, ErrNotVerified) || result.Verified {
				t.Errorf("%s: got %v, %v", name, result, err)
			}
		})
	}
}

func TestZipfIsSkewedAndScattered(t *testing.T) {
	const keys = 100_000
	var total, top float64
	for rank := 1.0; rank <= keys; rank++ {
		if total += math.Pow(rank, -skew); rank == 100 {
			top = total
		}
	}
	if got := harmonic(keys); math.Abs(got-total) > 1e-6 {
		t.Errorf("harmonic sum %v, want %v", got, total)
	}
	hot := map[uint64]bool{}
	var tenths [10]int
	for rank := range uint64(100) {
		index := (rank + 1) * scatterStride(keys) % keys
		hot[index] = true
		tenths[index*10/keys]++
	}
	trace := drawTrace(&Config{Workload: B, Distribution: Zipf, Keys: keys})
	var hits, writes float64
	for _, s := range trace {
		if hot[s.index()] {
			hits++
		}
		if s.writes() {
			writes++
		}
	}
	if n := float64(len(trace)); math.Abs(hits/n-top/total) > 0.02 || math.Abs(writes/n-0.05) > 0.005 {
		t.Errorf("the top 100 keys got %v, want %v; writes are %v", hits/n, top/total, writes/n)
	}
	for _, count := range tenths {
		if count < 5 {
			t.Fatalf("hot keys in each tenth of the key space: %v", tenths)
		}
	}
}

func TestTinyKeySpacesAreCovered(t *testing.T) {
	for keys := uint64(1); keys <= 6; keys++ {
		seen := map[uint64]bool{}
		for _, s := range drawTrace(&Config{Distribution: Zipf, Keys: keys}) {
			seen[s.index()] = true
		}
		if uint64(len(seen)) != keys || seen[keys] {
			t.Errorf("of %d keys, drew %v", keys, seen)
		}
	}
}

func TestTaggedKeysShareASlot(t *testing.T) {
	r := newRecords(&Config{HashTag: true, FirstKey: idLimit - 1000, ValueSize: 8})
	for index := range uint64(1000) {
		if key := r.keyOf(index); view.SlotOf(key) != view.SlotOf([]byte("b")) || r.indexOf(key) != index {
			t.Fatalf("key %d is %q", index, key)
		}
	}
}

// instantStore acknowledges at once, which leaves only the driver's own cost.
type instantStore struct {
	Session
	result client.Result
}

func (s *instantStore) AddAt(_ []byte, _ int, _ int64, done client.Callback) { done(&s.result) }

func TestHotLoopAllocatesNothing(t *testing.T) {
	b, _ := newBench(F)
	d := newDriver(&b.Config, new(instantStore), 0)
	d.start = time.Now()
	next := d.around(drawTrace(&b.Config))
	allocations := testing.AllocsPerRun(100, func() {
		p := d.probe(0)
		d.issue(next()[:1], p.onWrite, p.onRead)
		d.issue(next(), d.onWrite, d.onRead)
	})
	if allocations != 0 || d.acknowledged == 0 {
		t.Errorf("%v allocations per block, %d operations", allocations, d.acknowledged)
	}
}
