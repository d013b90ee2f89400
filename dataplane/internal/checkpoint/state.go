package checkpoint

import (
	"cmp"
	"encoding/json"
	"maps"
	"slices"

	"github.com/remudadb/remuda/dataplane/internal/hlog"
	"github.com/remudadb/remuda/dataplane/internal/op"
)

// Cut is what a commit records beside the workers' items. It lists only the
// sessions that changed since the commit before.
type Cut struct {
	Commit op.Commit   `json:"commit"`
	Clock  op.Time     `json:"clock"`
	Log    hlog.Extent `json:"log"`
	// Opened is how many sessions the present incarnation has opened.
	Opened uint64         `json:"opened"`
	Points []SessionPoint `json:"points,omitempty"`
	Ended  []op.SessionID `json:"ended,omitempty"`
}

// SessionPoint is a session's durable point.
type SessionPoint struct {
	ID    op.SessionID `json:"id"`
	Point op.Point     `json:"point"`
}

// Incarnation is one run of a node, from a start to a stop or a crash.
type Incarnation struct {
	ID     uint64 `json:"id"`
	Opened uint64 `json:"opened"`
	// Expires is when its sessions may no longer replay; zero for the present one.
	Expires op.Time `json:"expires,omitempty"`
}

// State is the sum of all cuts up to a commit.
type State struct {
	Commit op.Commit   `json:"commit"`
	Clock  op.Time     `json:"clock"`
	Log    hlog.Extent `json:"log"`
	// Incarnations ends with the present one.
	Incarnations []Incarnation `json:"incarnations"`
	Points       Points        `json:"points"`
}

// Points holds the durable point of every session that has not ended.
type Points map[op.SessionID]op.Point

// Apply moves the state on to the next commit.
func (s *State) Apply(cut *Cut) {
	s.Commit, s.Clock, s.Log = cut.Commit, cut.Clock, cut.Log
	s.Incarnations[len(s.Incarnations)-1].Opened = cut.Opened
	for _, p := range cut.Points {
		s.Points[p.ID] = p.Point
	}
	for _, id := range cut.Ended {
		delete(s.Points, id)
	}
	s.forgetExpired()
}

// Restart ends the present incarnation, whose sessions may replay for grace
// milliseconds, and starts the next. Ids follow the clock, so that a directory
// restored from a copy does not repeat one.
func (s *State) Restart(now, grace op.Time) {
	s.Clock = max(s.Clock, now)
	id := uint64(s.Clock)
	if n := len(s.Incarnations); n > 0 {
		s.Incarnations[n-1].Expires = s.Clock + grace
		id = max(id, s.Incarnations[n-1].ID+1)
	}
	s.Incarnations = append(s.Incarnations, Incarnation{ID: id})
	s.forgetExpired()
}

func (s *State) forgetExpired() {
	for len(s.Incarnations) > 1 && s.Incarnations[0].Expires <= s.Clock {
		expired := s.Incarnations[0].ID
		maps.DeleteFunc(s.Points, func(id op.SessionID, _ op.Point) bool { return id.Incarnation == expired })
		s.Incarnations = s.Incarnations[1:]
	}
}

// Recovered returns the final point of a session of a past incarnation. It
// fails if the session has expired. A session above its incarnation's count was
// too new for any commit to hold it, so none of its operations survived.
func (s *State) Recovered(id op.SessionID, now op.Time) (op.Point, bool) {
	i := slices.IndexFunc(s.Incarnations, func(i Incarnation) bool { return i.ID == id.Incarnation })
	if i < 0 || s.Incarnations[i].Expires <= now {
		return op.Point{}, false
	}
	point, known := s.Points[id]
	return point, known || id.Counter > s.Incarnations[i].Opened
}

// Clone returns a copy that later cuts leave alone.
func (s *State) Clone() State {
	c := *s
	c.Incarnations, c.Points = slices.Clone(s.Incarnations), maps.Clone(s.Points)
	return c
}

func (p Points) list() []SessionPoint {
	list := make([]SessionPoint, 0, len(p))
	for id, point := range p {
		list = append(list, SessionPoint{id, point})
	}
	slices.SortFunc(list, func(a, b SessionPoint) int {
		return cmp.Or(cmp.Compare(a.ID.Incarnation, b.ID.Incarnation), cmp.Compare(a.ID.Counter, b.ID.Counter))
	})
	return list
}

// MarshalJSON writes the points as a list, in order.
func (p Points) MarshalJSON() ([]byte, error) { return json.Marshal(p.list()) }

// UnmarshalJSON reads a list of points.
func (p *Points) UnmarshalJSON(text []byte) error {
	var list []SessionPoint
	err := json.Unmarshal(text, &list)
	*p = make(Points, len(list))
	for _, s := range list {
		(*p)[s.ID] = s.Point
	}
	return err
}
