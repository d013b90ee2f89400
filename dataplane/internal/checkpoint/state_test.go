package checkpoint

import (
	"testing"

	"github.com/remudadb/remuda/dataplane/internal/op"
)

func TestPointsAreKeptForTheGraceAndThenDropped(t *testing.T) {
	s := NewManifest(Identity{}).State
	s.Restart(100, 50)
	id := op.SessionID{Incarnation: 100, Counter: 1}
	s.Apply(&Cut{Commit: 1, Clock: 110, Opened: 1, Points: []SessionPoint{{id, op.Point{Next: 7}}}})
	if _, known := s.Recovered(id, 110); known {
		t.Error("a session of the present run counts as recovered")
	}
	s.Restart(120, 50)
	before := s.Clone()
	if s.Apply(&Cut{Commit: 2, Clock: 170}); len(s.Points) != 0 || len(s.Incarnations) != 1 {
		t.Errorf("after the grace, the state is %+v", s)
	}
	if point, known := before.Recovered(id, 169); !known || point.Next != 7 {
		t.Errorf("within the grace: %+v, %t", point, known)
	}
	if _, known := before.Recovered(id, 170); known {
		t.Error("a session may replay after the grace")
	}
}

func TestIncarnationsRiseThoughTheClockFalls(t *testing.T) {
	s := NewManifest(Identity{}).State
	var last uint64
	for _, now := range []op.Time{100, 100, 40, 500} {
		s.Restart(now, 0)
		id := s.Incarnations[len(s.Incarnations)-1].ID
		if id <= last || s.Clock < max(now, 100) {
			t.Errorf("at %d, incarnation %d follows %d, and the clock is %d", now, id, last, s.Clock)
		}
		last = id
	}
}
