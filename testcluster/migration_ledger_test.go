package testcluster_test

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
)

// travelling is the slots that most keys are in. They move in a single step.
var travelling = view.SlotRange(0, 255)

// keyNames returns n keys, of which three in four are in the travelling slots.
func keyNames(prefix string, n int) (keys []string) {
	for i := 0; len(keys) < n; i++ {
		if key := fmt.Sprint(prefix, ":", i); len(keys)%4 == 3 || travelling.Has(view.SlotOf([]byte(key))) {
			keys = append(keys, key)
		}
	}
	return keys
}

// content is what a key holds. The zero value stands for an absent key.
type content struct {
	value    string
	deadline int64 // in milliseconds, or zero for never
}

// diary is the keys of one writer, who therefore knows every answer beforehand.
type diary struct {
	keys   []string
	holds  map[string]content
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
	if held.value == "" {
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
		s.Get(key, expect("a read", unlessPresent, func(r *client.Result) bool { return string(r.Value) == held.value }))
	case kind == 1:
		s.Deadline(key, expect("the deadline", unlessPresent, func(r *client.Result) bool { return r.Int == held.deadline }))
	case kind == 2:
		next = content{}
		s.Delete(key, expect("a delete", unlessPresent, nil))
	case kind == 3:
		next = content{value: text}
		s.Set(key, []byte(text), 0, expect("a set", nil, nil))
	case kind == 4 && i < lapsingKeys:
		next = content{}
		s.SetUntil(key, []byte(text), time.Now().Add(-time.Hour), expect("an expired set", nil, nil))
	case kind == 4:
		next = content{text, time.Now().Add(time.Hour).UnixMilli()}
		s.SetUntil(key, []byte(text), time.UnixMilli(next.deadline), expect("a set with a deadline", nil, nil))
	default:
		sum, _ := strconv.ParseInt(held.value, 10, 64) // An absent key counts from zero.
		sum += number
		next.value = strconv.FormatInt(sum, 10)
		s.Incr(key, number, expect(fmt.Sprint("adding ", number), nil, func(r *client.Result) bool { return r.Int == sum }))
	}
	d.holds[d.keys[i]] = next
}

// ledger is all that a cluster should hold.
type ledger struct {
	// still is the keys that no traffic touches.
	still   map[string]content
	diaries []*diary
	// counters are those that all sessions add to.
	counters []string
	totals   []atomic.Int64
}

// newLedger loads the keys. The large ones come last, and so push the others to disk.
func newLedger(t *testing.T, store *client.Client, large int) *ledger {
	l := &ledger{still: map[string]content{}, counters: keyNames("counter", 32), totals: make([]atomic.Int64, 32)}
	s := store.NewSession(t.Context())
	for seed := range uint64(2) {
		d := &diary{keyNames(fmt.Sprint("diary", seed), 512), map[string]content{}, rand.New(rand.NewPCG(seed, 3))}
		for _, key := range d.keys {
			d.holds[key] = content{value: "1"}
			s.Incr([]byte(key), 1, nil)
		}
		l.diaries = append(l.diaries, d)
	}
	var fillings [7]string
	for i := range fillings {
		fillings[i] = strings.Repeat(strconv.Itoa(i), recordSize)
	}
	for i, key := range keyNames("still", large) {
		held, deadline := content{value: fillings[i%len(fillings)]}, time.Time{}
		if i%3 == 0 {
			held.deadline = time.Now().Add(time.Hour).UnixMilli() + int64(i)
			deadline = time.UnixMilli(held.deadline)
		}
		l.still[key] = held
		s.SetUntil([]byte(key), []byte(held.value), deadline, nil)
	}
	must(t, s.Sync())
	must(t, s.Close())
	return l
}

// count issues one increment of a shared counter.
func (l *ledger) count(s *client.Session, i int, by int64, done client.Callback) {
	l.totals[i].Add(by)
	s.Incr([]byte(l.counters[i]), by, done)
}

// contents returns the live keys. No traffic may be running.
func (l *ledger) contents() map[string]content {
	all := maps.Clone(l.still)
	for _, d := range l.diaries {
		maps.Copy(all, d.holds)
	}
	for i, key := range l.counters {
		if total := l.totals[i].Load(); total != 0 {
			all[key] = content{value: strconv.FormatInt(total, 10)}
		}
	}
	maps.DeleteFunc(all, func(_ string, held content) bool { return held.value == "" })
	return all
}

// forget strikes a key that was lost by an operator's leave.
func (l *ledger) forget(key string) {
	delete(l.still, key)
	for _, d := range l.diaries {
		delete(d.holds, key)
	}
	for i := range l.counters {
		if l.counters[i] == key {
			l.totals[i].Store(0)
		}
	}
}

// missing fails if the store has a key that the ledger has not, or has otherwise.
// It returns the keys that only the ledger has.
func (l *ledger) missing(t *testing.T, store *client.Client) map[string]content {
	t.Helper()
	left := l.contents()
	for item, err := range store.Scan(t.Context(), client.ScanOptions{Values: true}) {
		must(t, err)
		got := content{value: string(item.Value)}
		if !item.Deadline.IsZero() {
			got.deadline = item.Deadline.UnixMilli()
		}
		if want := left[string(item.Key)]; got != want {
			t.Fatalf("%s holds %.20q until %d, want %.20q until %d", item.Key, got.value, got.deadline, want.value, want.deadline)
		}
		delete(left, string(item.Key))
	}
	return left
}

// listedOnce says how keys differs from a list of each still key.
func (l *ledger) listedOnce(keys []string) error {
	seen := make(map[string]bool, len(keys))
	for _, key := range keys {
		if seen[key] || l.still[key].value == "" {
			return fmt.Errorf("%q is listed twice, or should not be there", key)
		}
		seen[key] = true
	}
	if len(seen) != len(l.still) {
		return fmt.Errorf("%d of %d keys are listed", len(seen), len(l.still))
	}
	return nil
}
