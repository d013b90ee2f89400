package store

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/vfs/memfs"
)

// wreck is what a crash left, with what had been promised by then.
type wreck struct {
	dir     *memfs.FS
	killed  bool // and so not all of it is synced
	before  memfs.Call
	ledger  *ledger
	durable op.Commit
	now     op.Time
}

// wrecker keeps what a crash would leave at every call of a directory.
type wrecker struct {
	mu     sync.Mutex
	random *rand.Rand
	from   wreck  // what the store is being recovered from
	store  *Store // once it is open
	wrecks []wreck
	last   memfs.Call
	skip   calls
}

func (w *wrecker) watch(dir *memfs.FS, clock *fakeClock) {
	dir.SetHook(func(call memfs.Call) error {
		// These change nothing, so the next call finds the same disk, and more promised.
		if call.Kind == memfs.Read || call.Kind == memfs.Open || call.Kind == memfs.List {
			return nil
		}
		w.mu.Lock()
		defer w.mu.Unlock()
		left := w.from
		if w.store != nil {
			left.durable = w.store.Durable()
		}
		left.before, left.killed, left.dir = call, false, dir.Crash(w.random)
		killed := dir.Clone()
		left.now = clock.time()
		w.wrecks = append(w.wrecks, left)
		// A kill differs where something that counts is about to be synced.
		if call.Kind == memfs.Sync && !strings.HasPrefix(call.Name, "manifest") || w.last.Kind == memfs.Rename {
			left.killed, left.dir = true, killed
			w.wrecks = append(w.wrecks, left)
		}
		if w.last = call; w.skip.prefix != "" && w.skip.match(call) {
			return memfs.ErrSkip
		}
		return nil
	})
}

// generation recovers a wreck, works on it and closes it. It returns the wrecks
// from the recovery, and those from after it.
func (w *wrecker) generation(t *testing.T, u setup, from wreck, rounds int) (recovering, working []wreck) {
	u.clock = from.clock()
	dir, seed := from.dir.Clone(), w.random.Uint64()
	w.from, w.store, w.wrecks = from, nil, nil
	w.watch(dir, u.clock)
	s := u.open(t, dir)
	base, err := from.ledger.checkRecovered(t, s, from.durable)
	must(t, err)

	l := &ledger{base: base}
	w.mu.Lock()
	recovering = w.wrecks
	w.from, w.store, w.wrecks = wreck{ledger: l}, s, nil
	w.mu.Unlock()
	must(t, l.work(t, s, u.clock, seed, rounds))
	l.checkLive(t, s)
	if n := l.refusals(); n > 0 {
		t.Fatalf("%d operations were refused: %v", n, s.Stats().Trouble)
	}
	closeStore(t, s)
	return recovering, w.wrecks
}

func (k wreck) clock() *fakeClock {
	clock := new(fakeClock)
	clock.advance(k.now)
	return clock
}

// check recovers a copy of the wreck. After a kill it then cuts the power, which
// must take back nothing of what the recovery found.
func (k wreck) check(t *testing.T, u setup) error {
	u.clock = k.clock()
	dir := k.dir.Clone()
	var found model
	for again := k.killed; ; again = false {
		s, err := u.tryOpen(dir)
		if err != nil {
			return err
		}
		dir = dir.Crash(nil)
		state, err := k.ledger.checkRecovered(t, s, k.durable)
		if err == nil && found != nil {
			err = found.compare(state)
		}
		if found, err = state, errors.Join(err, s.Close()); err != nil || !again {
			return err
		}
	}
}

func emptyWreck() wreck {
	return wreck{dir: memfs.New(), ledger: &ledger{base: model{}}, now: newClock().time()}
}

// crampedSetup has a few rounds of work reach the disk, and roll the checkpoint.
// Commits come by size, in mid-batch, and so no more often on a slow machine.
func crampedSetup() setup {
	u := tinySetup()
	u.limits.Geometry.PageSize, u.logShare, u.interval = 4*kib, 16*kib, time.Hour
	u.limits.PartFrame, u.limits.PartSize, u.limits.JournalFile = 8*kib, 16*kib, 48*kib
	return u
}

func TestACrashAtAnyCallRecoversAConsistentCut(t *testing.T) {
	t.Parallel()
	const on, off = time.Hour, 0
	for seed, c := range []struct {
		name      string
		hashMask  uint32
		intervals [3]time.Duration
	}{
		{"commits on", 1<<32 - 1, [3]time.Duration{on, on, on}},
		{"colliding keys", 0x7f << 25, [3]time.Duration{on, on, on}},
		{"commits off", 0xff << 24, [3]time.Duration{off, off, off}},
		{"commits on, off and on", 0xff << 24, [3]time.Duration{on, off, on}},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			u, from := crampedSetup(), emptyWreck()
			u.limits.HashMask = c.hashMask
			random := rand.New(rand.NewPCG(uint64(seed), 4))
			w := wrecker{random: rand.New(rand.NewPCG(uint64(seed), 5))}
			seen := map[string]int{}
			for generation, interval := range c.intervals {
				u.interval = interval
				recovering, working := w.generation(t, u, from, scaled(5, 3))
				for i, k := range append(recovering, working...) {
					other := u
					other.logShare = int64(16+random.IntN(2)*random.IntN(200)) * kib
					other.interval = []time.Duration{on, off}[random.IntN(2)]
					if err := k.check(t, other); err != nil {
						t.Fatalf("generation %d, crash %d (killed: %t), before %v: %v", generation, i, k.killed, k.before, err)
					}
					seen[fmt.Sprintf("%v %.3s", k.before.Kind, k.before.Name)]++
				}
				// Go on from late in the run, after a kill and a power loss in turn.
				for from = (wreck{}); from.dir == nil || from.killed != ((generation+seed)%2 == 0); {
					from = working[len(working)-1-random.IntN(len(working)/3)]
				}
			}
			for _, step := range []string{"sync log", "remove log", "remove che", "rename man"} {
				if seen[step] == 0 {
					t.Errorf("no crash came before %q, only before %v", step, seen)
				}
			}
		})
	}
}

func TestTheCrashCheckCatchesASkippedSync(t *testing.T) {
	t.Parallel()
	for _, prefix := range []string{"journal-", "log-", "checkpoint-", "manifest"} {
		t.Run(prefix, func(t *testing.T) {
			u := crampedSetup()
			w := wrecker{random: rand.New(rand.NewPCG(1, 6)), skip: calls{memfs.Sync, prefix}}
			_, working := w.generation(t, u, emptyWreck(), 5)
			for _, k := range working {
				if !k.killed && k.check(t, u) != nil {
					return
				}
			}
			t.Errorf("none of %d crashes showed it", len(working))
		})
	}
}

func TestTheCrashCheckCatchesLostAndDoubledWrites(t *testing.T) {
	u := crampedSetup()
	w := wrecker{random: rand.New(rand.NewPCG(1, 7))}
	_, working := w.generation(t, u, emptyWreck(), 2)
	first, last := working[0], working[len(working)-1]
	must(t, errors.Join(first.check(t, u), last.check(t, u)))

	if first.durable = last.durable; first.check(t, u) == nil {
		t.Error("a store that has lost its commits passed")
	}
	u.clock = last.clock()
	s := u.open(t, last.dir)
	expect(t, s.NewSession(), op.Int, incr(sharedPrefix+"0", 1))
	closeStore(t, s)
	if last.check(t, u) == nil {
		t.Error("a store with an increment too many passed")
	}
}
