package dashboard

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/remudadb/remuda/metaraft/view"
)

// Picture is a whole cluster's recent past.
type Picture struct {
	// Now is in Unix milliseconds.
	Now        int64                  `json:"now"`
	Throughput map[view.NodeID]Series `json:"throughput"`
	Marks      []Mark                 `json:"marks"`
	// Heat has each slot's operations per second.
	Heat      []float64 `json:"heat"`
	Measuring bool      `json:"measuring"`
}

// Painter joins the nodes' activities. It remembers what silent nodes last said,
// so that the past does not change when one fails. It is for one goroutine at a time.
type Painter struct {
	last map[view.NodeID]Activity
}

// Paint takes the activities of the members that have answered.
func (p *Painter) Paint(now time.Time, m *view.Map, heard map[view.NodeID]Activity) Picture {
	picture := Picture{Now: now.UnixMilli(), Throughput: map[view.NodeID]Series{}, Heat: make([]float64, view.Slots)}
	oldest := picture.Now - window*1000
	if p.last == nil {
		p.last = map[view.NodeID]Activity{}
	}
	maps.DeleteFunc(p.last, func(_ view.NodeID, a Activity) bool { return a.Now < oldest })
	for id, a := range heard {
		for _, slot := range a.Heat {
			// A slot that has just moved is cooling on one node and warming on the other.
			if i := int(slot[0]); i >= 0 && i < view.Slots {
				picture.Heat[i] = math.Round(10*(picture.Heat[i]+slot[1])) / 10
			}
		}
		picture.Measuring = picture.Measuring || a.Measuring
		a.Heat = nil
		p.last[id] = a
	}

	running := map[view.MigrationID]bool{}
	for i := range m.Migrations {
		running[m.Migrations[i].ID] = true
	}
	for i := range m.Adoptions {
		running[m.Adoptions[i].ID] = true
	}
	marks := map[view.MigrationID]Mark{}
	for id, a := range p.last {
		if len(a.Throughput.Rates) > 0 {
			picture.Throughput[id] = a.Throughput
		}
		_, answered := heard[id]
		for _, mark := range a.Marks {
			if mark.End == 0 && !answered && !running[mark.ID] {
				mark.End = a.Now
			}
			if other, ok := marks[mark.ID]; ok {
				mark.Start, mark.End = min(mark.Start, other.Start), max(mark.End, other.End)
				mark.Cancelled = mark.Cancelled || other.Cancelled
			}
			marks[mark.ID] = mark
		}
	}
	picture.Marks = slices.AppendSeq([]Mark{}, maps.Values(marks))
	slices.SortFunc(picture.Marks, func(a, b Mark) int { return cmp.Compare(a.ID, b.ID) })
	return picture
}
