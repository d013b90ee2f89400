package store

import (
	"encoding/binary"
	"fmt"
	"maps"
	"math"
	"math/big"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/remudadb/remuda/dataplane/internal/number"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/vfs/memfs"
)

// model is the store as a plain map.
type model map[string]stored

type stored struct {
	value    string
	deadline op.Time
}

func (m model) expire(now op.Time) {
	maps.DeleteFunc(m, func(_ string, s stored) bool { return s.deadline != 0 && s.deadline <= now })
}

// apply returns o with the result that the store should give.
func (m model) apply(o op.Op, now op.Time) op.Op {
	key := string(o.Key)
	old, found := m[key]
	if found && old.deadline != 0 && old.deadline <= now {
		old, found = stored{}, false
	}
	want := op.Op{}
	fail := func(s op.Status) op.Op { return op.Op{Status: s} }
	switch o.Code {
	case op.Get, op.GetDeadline, op.Delete, op.Expire, op.CompareAndSwap, op.GetHash:
		if !found {
			return fail(op.NotFound)
		}
	default:
	}
	hash, isHash := strings.CutPrefix(old.value, hashMark)
	switch o.Code {
	case op.Set, op.SetIfAbsent, op.SetHash, op.Delete, op.Expire, op.GetDeadline:
	default:
		if found && isHash != slices.Contains(hashCodes, o.Code) {
			return fail(op.WrongType)
		}
	}
	switch o.Code {
	case op.GetHash:
		return op.Op{Status: op.Value, Value: []byte(old.value)}
	case op.SetHash:
		old = stored{hashValue(o.Value), o.Deadline}
	case op.SetField, op.IncrField, op.DeleteField, op.GetField:
		if hash, want = applyToField(hash, o); want.Status.NoEffect() {
			return want
		} else if hash == "" {
			delete(m, key)
			return want
		}
		old.value = hashMark + hash
	case op.Get:
		return op.Op{Status: op.Value, Value: []byte(old.value)}
	case op.GetDeadline:
		return op.Op{Status: op.Int, Int: int64(old.deadline)}
	case op.Delete:
		delete(m, key)
		return want
	case op.Set, op.SetIfAbsent:
		if o.Code == op.SetIfAbsent && found {
			return fail(op.Mismatch)
		}
		old = stored{string(o.Value), o.Deadline}
	case op.Expire:
		old.deadline = o.Deadline
	case op.CompareAndSwap:
		if old.value != string(o.Field) {
			return fail(op.Mismatch)
		}
		old.value = string(o.Value)
	case op.Append:
		old.value += string(o.Value)
		want = op.Op{Status: op.Int, Int: int64(len(old.value))}
	case op.Incr, op.Min, op.Max:
		n := o.Int
		if before, err := strconv.ParseInt(old.value, 10, 64); found {
			if err != nil || strconv.FormatInt(before, 10) != old.value {
				return fail(op.NotInteger)
			}
			sum := new(big.Int).Add(big.NewInt(before), big.NewInt(n))
			if o.Code == op.Incr && !sum.IsInt64() {
				return fail(op.Overflow)
			}
			n = map[op.Code]int64{op.Incr: sum.Int64(), op.Min: min(before, n), op.Max: max(before, n)}[o.Code]
		}
		old.value, want = strconv.FormatInt(n, 10), op.Op{Status: op.Int, Int: n}
	case op.IncrFloat:
		if !found {
			old.value = "0"
		}
		text, sum, err := number.AddFloat(nil, []byte(old.value), math.Float64frombits(uint64(o.Int)))
		if err != nil {
			return fail(map[error]op.Status{number.ErrNotFloat: op.NotFloat, number.ErrOverflow: op.Overflow}[err])
		}
		old.value, want = string(text), op.Op{Status: op.Float, Int: int64(math.Float64bits(sum))}
	case op.AddAt:
		value := append([]byte(old.value), make([]byte, max(int(o.Offset)+8-len(old.value), 0))...)
		sum := new(big.Int).Add(big.NewInt(int64(binary.BigEndian.Uint64(value[o.Offset:]))), big.NewInt(o.Int))
		if !sum.IsInt64() {
			return fail(op.Overflow)
		}
		binary.BigEndian.PutUint64(value[o.Offset:], uint64(sum.Int64()))
		old.value, want = string(value), op.Op{Status: op.Int, Int: sum.Int64()}
	}
	m[key] = old
	return want
}

func (m model) mustEqual(t testing.TB, got model) {
	t.Helper()
	if err := m.compare(got); err != nil {
		t.Fatal(err)
	}
}

func (m model) compare(got model) error {
	for key, want := range m {
		if have, found := got[key]; !found || have != want {
			return fmt.Errorf("key %.40q: found %t, %d bytes %.40q until %d; want %d bytes %.40q until %d",
				key, found, len(have.value), have.value, have.deadline, len(want.value), want.value, want.deadline)
		}
	}
	for key, have := range got {
		if _, wanted := m[key]; !wanted {
			return fmt.Errorf("key %.40q is there, as %.40q until %d", key, have.value, have.deadline)
		}
	}
	return nil
}

func compareResults(got, want op.Op) error {
	if got.Code == op.GetHash && got.Status == op.Value {
		got.Value = []byte(hashValue(got.Value))
	}
	numeric := want.Status == op.Int || want.Status == op.Float
	if got.Status != want.Status || numeric && got.Int != want.Int || string(got.Value) != string(want.Value) {
		return fmt.Errorf("operation %d on %.40q: got status %d, %d, %.40q; want %d, %d, %.40q",
			got.Code, got.Key, got.Status, got.Int, got.Value, want.Status, want.Int, want.Value)
	}
	return nil
}

// workload draws operations.
type workload struct {
	*rand.Rand
	prefix string
	keys   int
	// large lets some keys and values span pages.
	large, deadlines bool
}

func (w *workload) key() string {
	switch id := min(w.IntN(w.keys), w.IntN(2*w.keys)); {
	case id == 0:
		return w.prefix
	case id == 1 && w.large:
		return w.prefix + strings.Repeat("\x00k", 5000)
	case id%8 == 0:
		return fmt.Sprint(w.prefix, id)
	default:
		// Few slots, so that tables grow and split.
		return fmt.Sprintf("%s{%d}%d", w.prefix, id%2, id)
	}
}

func (w *workload) value() []byte {
	size := w.IntN(200)
	switch n := w.IntN(200); {
	case n < 60:
		return strconv.AppendInt(nil, w.integer(), 10)
	case n < 64:
		size = w.IntN(3000)
	case n == 64 && w.large:
		size = w.IntN(2 * LargeValue)
	}
	value := make([]byte, size)
	for i := range value {
		value[i] = byte(w.Uint32())
	}
	return value
}

func (w *workload) integer() int64 {
	if w.IntN(30) == 0 {
		return []int64{math.MaxInt64, math.MinInt64, 0}[w.IntN(3)]
	}
	return w.Int64N(200) - 50
}

func (w *workload) op(m model, now op.Time) op.Op {
	codes := []op.Code{
		op.Get, op.Get, op.Get, op.GetDeadline, op.Set, op.Set, op.Set, op.SetIfAbsent, op.Delete, op.Delete, op.Expire,
		op.Incr, op.Incr, op.Incr, op.IncrFloat, op.AddAt, op.AddAt, op.Min, op.Max, op.Append, op.CompareAndSwap,
	}
	o := on(codes[w.IntN(len(codes))], w.key())
	// A hash mostly gets operations that suit it, so that it lives to grow.
	odds := 8
	if strings.HasPrefix(m[string(o.Key)].value, hashMark) {
		odds = 75
	}
	if w.IntN(100) < odds {
		o.Code = hashCodes[w.IntN(len(hashCodes))]
	}
	o.Int, o.Value = w.integer(), w.value()
	if w.deadlines && w.IntN(4) == 0 {
		o.Deadline = now + op.Time(w.IntN(400)-10)
	}
	switch o.Code {
	case op.IncrFloat:
		o.Int = int64(math.Float64bits(float64(w.IntN(1000)) / 100))
	case op.AddAt:
		o.Offset = uint32(w.IntN(3) * w.IntN(150))
	case op.Append:
		o.Value = o.Value[:min(len(o.Value), w.IntN(30))]
	case op.CompareAndSwap:
		if w.IntN(4) != 0 {
			o.Field = []byte(m[string(o.Key)].value)
		}
	case op.SetHash:
		o.Value = w.hash()
	case op.SetField, op.IncrField, op.DeleteField, op.GetField:
		o.Field = fieldName(w.IntN(fieldNames))
	default:
	}
	return o
}

// exercise runs n operations, and checks each result against the model.
func (w *workload) exercise(t testing.TB, s *Session, m model, now op.Time, n int) {
	t.Helper()
	ops, wants := make([]op.Op, n), make([]op.Op, n)
	for i := range ops {
		ops[i] = w.op(m, now)
		wants[i] = m.apply(ops[i], now)
	}
	results := run(t, s, ops...)
	if results == nil {
		t.Fatalf("the store stopped: %v", s.store.Stats().Trouble)
	}
	for i, got := range results {
		if err := compareResults(got, wants[i]); err != nil {
			t.Fatal(err)
		}
	}
	s.Acknowledge(s.Progress().Next)
}

func TestStoreActsLikeAMap(t *testing.T) {
	t.Parallel()
	for seed := range uint64(scaled(12, 3)) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			u := tinySetup()
			// 16 or 256 hashes a slot make long chains; all the bits make big tables.
			u.limits.HashMask = []uint32{0xf << 28, 0xff << 24, 1<<32 - 1}[seed%3]
			w := workload{Rand: rand.New(rand.NewPCG(seed, 1)), keys: 900, large: true, deadlines: true}
			dir, m, ctx := memfs.New(), model{}, testContext(t)
			var reads uint64
			for range 4 {
				// Each start may have another budget, and commits on or off.
				u.interval, u.logShare = tinySetup().interval, int64(48+w.IntN(150))*kib
				if w.IntN(3) == 0 {
					u.interval = 0
				}
				s := u.open(t, dir)
				m.expire(u.clock.time())
				m.mustEqual(t, contents(t, s))
				session := s.NewSession()
				for range 40 {
					w.exercise(t, session, m, u.clock.time(), 1+w.IntN(200))
					u.clock.advance(op.Time(w.IntN(20)))
					var err error
					switch w.IntN(25) {
					case 0:
						err = s.Checkpoint(ctx)
					case 1:
						err = s.Compact(ctx)
					case 2:
						m.expire(u.clock.time())
						m.mustEqual(t, contents(t, s))
					}
					if err != nil {
						t.Fatal(err)
					}
				}
				if trouble := s.Stats().Trouble; trouble != nil {
					t.Fatal(trouble)
				}
				reads += s.Stats().DiskReads
				closeStore(t, s)
			}
			if reads == 0 {
				t.Error("nothing was ever read from disk")
			}
		})
	}
}
