package store

import (
	"fmt"
	"math/rand/v2"
	"strconv"
	"sync"
	"testing"

	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/vfs/memfs"
)

func TestConcurrentIncrementsSumExactly(t *testing.T) {
	const sessions, rounds, batch = 5, 60, 200
	for name, c := range map[string]struct {
		keys     int
		hashMask uint32
	}{
		"few hot keys":   {8, 1<<32 - 1},
		"cold keys":      {5000, 1<<32 - 1},
		"colliding keys": {2000, 0x3ff << 22},
	} {
		t.Run(name, func(t *testing.T) {
			u, dir := tinySetup(), memfs.New()
			u.limits.HashMask = c.hashMask
			s := u.open(t, dir)
			// Each increment adds one, so each key's results must be 1, 2, 3 and so on, once each.
			var mu sync.Mutex
			seen := map[string]map[int64]bool{}
			var group sync.WaitGroup
			for id := range uint64(sessions) {
				group.Go(func() {
					session, random := s.NewSession(), rand.New(rand.NewPCG(id, 2))
					last := map[string]int64{}
					for range rounds {
						ops := make([]op.Op, batch)
						for i := range ops {
							ops[i] = incr(fmt.Sprint("{t}", random.IntN(c.keys)), 1)
						}
						results := run(t, session, ops...)
						mu.Lock()
						for _, r := range results {
							key := string(r.Key)
							if seen[key] == nil {
								seen[key] = map[int64]bool{}
							}
							if r.Status != op.Int || seen[key][r.Int] || r.Int <= last[key] {
								t.Errorf("%s: status %d, count %d after %d", key, r.Status, r.Int, last[key])
							}
							seen[key][r.Int], last[key] = true, r.Int
						}
						mu.Unlock()
					}
				})
			}
			group.Wait()
			want := model{}
			for key, counts := range seen {
				want[key] = stored{value: strconv.Itoa(len(counts))}
			}
			// The journal must also put the workers' changes back in order.
			for range 2 {
				want.mustEqual(t, contents(t, s))
				if keys := s.Stats().Keys; keys != int64(len(want)) {
					t.Errorf("the store counts %d keys, want %d", keys, len(want))
				}
				closeStore(t, s)
				s = u.open(t, dir)
			}
			closeStore(t, s)
		})
	}
}

// Sessions with keys of their own still share chains, buckets and pages.
func TestConcurrentSessionsEachActLikeAMap(t *testing.T) {
	u, dir := tinySetup(), memfs.New()
	u.limits.HashMask = 0x1ff << 23
	s := u.open(t, dir)
	models := []model{{}, {}, {}, {}}
	t.Run("sessions", func(t *testing.T) {
		for id, m := range models {
			t.Run(fmt.Sprint(id), func(t *testing.T) {
				t.Parallel()
				w := workload{Rand: rand.New(rand.NewPCG(uint64(id), 3)), prefix: fmt.Sprint(id, ":"), keys: 400, large: true}
				session := s.NewSession()
				for range 60 {
					w.exercise(t, session, m, u.clock.time(), 100)
				}
			})
		}
	})
	want := model{}
	for _, m := range models {
		for key, value := range m {
			want[key] = value
		}
	}
	want.mustEqual(t, contents(t, s))
	closeStore(t, s)
	s = u.open(t, dir)
	want.mustEqual(t, contents(t, s))
	closeStore(t, s)
}
