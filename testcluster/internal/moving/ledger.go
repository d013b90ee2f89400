package moving

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/remudadb/remuda/dataplane/client"
	"github.com/remudadb/remuda/metaraft/view"
	"github.com/remudadb/remuda/testcluster/internal/harness"
	"github.com/remudadb/remuda/testcluster/internal/workload"
)

// Travelling is the slots that most keys are in. They move in a single step.
var Travelling = view.SlotRange(0, 255)

// KeyNames returns n keys, of which three in four are in the travelling slots.
func KeyNames(prefix string, n int) (keys []string) {
	for i := 0; len(keys) < n; i++ {
		if key := fmt.Sprint(prefix, ":", i); len(keys)%4 == 3 || Travelling.Has(view.SlotOf([]byte(key))) {
			keys = append(keys, key)
		}
	}
	return keys
}

// Content is what a key holds. The zero value stands for an absent key.
type Content struct {
	Value    string
	deadline int64 // in milliseconds, or zero for never
}

// diary is the keys of one writer, who therefore knows every answer beforehand.
type diary struct {
	keys   []string
	holds  map[string]Content
	random *rand.Rand
}

// Only so many keys of a diary ever expire, since a node counts those until it reclaims them.
const lapsingKeys = 3

// write issues one operation. It passes judge what is wrong with the answer, or nil.
func (d *diary) write(s *client.Session, judge func(error)) {
	i := d.random.IntN(len(d.keys) >> d.random.IntN(6))
	key, number := []byte(d.keys[i]), d.random.Int64N(1000)
	held, text := d.holds[d.keys[i]], strconv.FormatInt(number, 10)
	var unlessPresent error
	if held.Value == "" {
		unlessPresent = client.ErrNotFound
	}
	expect := func(what string, want error, right func(*client.Result) bool) client.Callback {
		return func(r *client.Result) {
			if !errors.Is(r.Err, want) || r.Err == nil && right != nil && !right(r) {
				judge(errors.Join(fmt.Errorf("%s of %s, which held %+v, gave %q and %d", what, key, held, r.Value, r.Int), r.Err))
			}
		}
	}
	next := held
	switch kind := d.random.IntN(8); {
	case kind == 0:
		s.Get(key, expect("a read", unlessPresent, func(r *client.Result) bool { return string(r.Value) == held.Value }))
	case kind == 1:
		s.Deadline(key, expect("the deadline", unlessPresent, func(r *client.Result) bool { return r.Int == held.deadline }))
	case kind == 2:
		next = Content{}
		s.Delete(key, expect("a delete", unlessPresent, nil))
	case kind == 3:
		next = Content{Value: text}
		s.Set(key, []byte(text), 0, expect("a set", nil, nil))
	case kind == 4 && i < lapsingKeys:
		next = Content{}
		s.SetUntil(key, []byte(text), time.Now().Add(-time.Hour), expect("an expired set", nil, nil))
	case kind == 4:
		next = Content{text, time.Now().Add(time.Hour).UnixMilli()}
		s.SetUntil(key, []byte(text), time.UnixMilli(next.deadline), expect("a set with a deadline", nil, nil))
	default:
		sum, _ := strconv.ParseInt(held.Value, 10, 64) // An absent key counts from zero.
		sum += number
		next.Value = strconv.FormatInt(sum, 10)
		s.Incr(key, number, expect(fmt.Sprint("adding ", number), nil, func(r *client.Result) bool { return r.Int == sum }))
	}
	d.holds[d.keys[i]] = next
}

// Ledger is all that a cluster should hold.
type Ledger struct {
	// Still is the keys that no traffic touches.
	Still   map[string]Content
	diaries []*diary
	// Counters are those that all sessions add to.
	Counters []string
	Totals   []atomic.Int64
}

// newLedger loads the keys. The large ones come last, and so push the others to disk.
func newLedger(t *testing.T, store *client.Client, large int) *Ledger {
	l := &Ledger{Still: map[string]Content{}, Counters: KeyNames("counter", 32), Totals: make([]atomic.Int64, 32)}
	s := store.NewSession(t.Context())
	for seed := range uint64(2) {
		d := &diary{KeyNames(fmt.Sprint("diary", seed), 512), map[string]Content{}, rand.New(rand.NewPCG(seed, 3))}
		for _, key := range d.keys {
			d.holds[key] = Content{Value: "1"}
			s.Incr([]byte(key), 1, nil)
		}
		l.diaries = append(l.diaries, d)
	}
	var fillings [7]string
	for i := range fillings {
		fillings[i] = strings.Repeat(strconv.Itoa(i), workload.RecordSize)
	}
	for i, key := range KeyNames("still", large) {
		held, deadline := Content{Value: fillings[i%len(fillings)]}, time.Time{}
		if i%3 == 0 {
			held.deadline = time.Now().Add(time.Hour).UnixMilli() + int64(i)
			deadline = time.UnixMilli(held.deadline)
		}
		l.Still[key] = held
		s.SetUntil([]byte(key), []byte(held.Value), deadline, nil)
	}
	harness.Must(t, s.Sync())
	harness.Must(t, s.Close())
	return l
}

// Count issues one increment of a shared counter.
func (l *Ledger) Count(s *client.Session, i int, by int64, done client.Callback) {
	l.Totals[i].Add(by)
	s.Incr([]byte(l.Counters[i]), by, done)
}

// contents returns the live keys. No traffic may be running.
func (l *Ledger) contents() map[string]Content {
	all := maps.Clone(l.Still)
	for _, d := range l.diaries {
		maps.Copy(all, d.holds)
	}
	for i, key := range l.Counters {
		if total := l.Totals[i].Load(); total != 0 {
			all[key] = Content{Value: strconv.FormatInt(total, 10)}
		}
	}
	maps.DeleteFunc(all, func(_ string, held Content) bool { return held.Value == "" })
	return all
}

// Forget strikes a key that was lost by an operator's leave.
func (l *Ledger) Forget(key string) {
	delete(l.Still, key)
	for _, d := range l.diaries {
		delete(d.holds, key)
	}
	for i := range l.Counters {
		if l.Counters[i] == key {
			l.Totals[i].Store(0)
		}
	}
}

// Missing fails if the store has a key that the ledger has not, or has otherwise.
// It returns the keys that only the ledger has.
func (l *Ledger) Missing(t *testing.T, store *client.Client) map[string]Content {
	t.Helper()
	left := l.contents()
	for item, err := range store.Scan(t.Context(), client.ScanOptions{Values: true}) {
		harness.Must(t, err)
		got := Content{Value: string(item.Value)}
		if !item.Deadline.IsZero() {
			got.deadline = item.Deadline.UnixMilli()
		}
		if want := left[string(item.Key)]; got != want {
			t.Fatalf("%s holds %.20q until %d, want %.20q until %d", item.Key, got.Value, got.deadline, want.Value, want.deadline)
		}
		delete(left, string(item.Key))
	}
	return left
}

// ListedOnce says how keys differs from a list of each still key.
func (l *Ledger) ListedOnce(keys []string) error {
	seen := make(map[string]bool, len(keys))
	for _, key := range keys {
		if seen[key] || l.Still[key].Value == "" {
			return fmt.Errorf("%q is listed twice, or should not be there", key)
		}
		seen[key] = true
	}
	if len(seen) != len(l.Still) {
		return fmt.Errorf("%d of %d keys are listed", len(seen), len(l.Still))
	}
	return nil
}
