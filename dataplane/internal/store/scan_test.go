package store

import (
	"fmt"
	"strings"
	"testing"

	"github.com/remudadb/remuda/dataplane/internal/op"
)

func TestAScanFindsEveryKeyThatIsThereThroughout(t *testing.T) {
	t.Parallel()
	u := tinySetup()
	u.limits.HashMask = 0xfff << 20
	s, _ := u.start(t)
	session := s.NewSession()
	want := load(t, session, "{t}kept", 800, 100, 0)
	load(t, session, "{t}expired", 200, 100, u.clock.time()+1)
	load(t, session, "{t}deleted", 200, 100, 0)
	evict(t, s)
	expect(t, session, op.OK, each("{t}deleted", 200, del)...)
	u.clock.advance(1)

	// Tables grow, split and shrink, and records move, under the scans.
	churned := inBackground(func() (err error) {
		for round := 0; round < scaled(5, 2) && err == nil; round++ {
			prefix := fmt.Sprint("{t}passing", round, ":")
			run(t, session, each(prefix, 1500, addOne)...)
			run(t, session, each("{t}kept", 800, func(key string) op.Op { return set(key, want[key].value, 0) })...)
			run(t, session, each(prefix, 1500, del)...)
			err = s.Compact(testContext(t))
		}
		return err
	})
	for len(churned) == 0 {
		found := contents(t, s)
		for key := range found {
			if strings.HasPrefix(key, "{t}passing") {
				delete(found, key)
			}
		}
		want.mustEqual(t, found)
	}
	must(t, <-churned)
	want.mustEqual(t, contents(t, s))
}

func TestAScanStaysWithinItsRangeAndResumesAfterAnyKey(t *testing.T) {
	u := calmSetup()
	u.limits.HashMask = 0x3f << 26
	s, _ := u.start(t)
	session := s.NewSession()
	want := load(t, session, "{t}cold", 100, 8, 0)
	evict(t, s)
	for _, o := range expect(t, session, op.Int, each("{t}hot", 100, addOne)...) {
		want[string(o.Key)] = stored{value: "1"}
	}
	expect(t, session, op.Int, each("{a}", 10, addOne)...)
	expect(t, session, op.Int, each("{b}", 10, addOne)...)

	slot, found, visits := positionOf(s, "{t}").Slot(), model{}, 0
	for from, to := op.PositionOf(slot, 0), op.PositionOf(slot+1, 0); from < to; {
		var err error
		from, err = s.Scan(testContext(t), from, to, func(f Found) bool {
			key, value := f.Key, f.Value
			found[string(key)], visits = stored{value: string(value)}, visits+1
			return false
		})
		must(t, err)
	}
	if want.mustEqual(t, found); visits != len(want) {
		t.Errorf("%d keys took %d visits", len(want), visits)
	}
}
