package dashboard

import (
	"math"
	"slices"
	"sync"
	"time"

	"github.com/remudadb/remuda/metaraft/view"
)

const (
	// window is how many seconds of the past are kept.
	window   = 300
	maxMarks = 256
)

// Activity is one node's recent past. Times are Unix milliseconds by its clock.
type Activity struct {
	Now        int64      `json:"now"`
	Throughput Series     `json:"throughput"`
	Marks      []Mark     `json:"marks"`
	Heat       []SlotRate `json:"heat"`
	// Measuring says that the heat is not known yet.
	Measuring bool `json:"measuring"`
}

// Series is operations in each second, up to the one that ends at End, in Unix seconds.
type Series struct {
	End   int64   `json:"end"`
	Rates []int64 `json:"rates"`
}

// Mark is the time that a migration or an adoption took. End is zero while it goes on.
type Mark struct {
	ID        view.MigrationID `json:"id"`
	From      string           `json:"from"`
	To        string           `json:"to"`
	Slots     int              `json:"slots"`
	Adoption  bool             `json:"adoption"`
	Cancelled bool             `json:"cancelled"`
	Start     int64            `json:"start"`
	End       int64            `json:"end"`
}

// Recorder keeps one node's activity. It is safe for concurrent use.
type Recorder struct {
	mu         sync.Mutex
	throughput Series
	counted    time.Time
	total      int64
	marks      []Mark

	heat heat
}

// Count takes the node's total of operations, about once a second.
func (r *Recorder) Count(now time.Time, total int64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	s, second := &r.throughput, now.Unix()
	if second == s.End {
		return
	}
	if seconds := second - s.End; seconds < 0 || seconds > window {
		// This is the first count, or the clock has been set.
		s.Rates = nil
	} else {
		// Seconds that were missed share what was done in them.
		rate := math.Round(float64(max(total-r.total, 0)) / now.Sub(r.counted).Seconds())
		s.Rates = append(s.Rates, slices.Repeat([]int64{int64(rate)}, int(seconds))...)
		s.Rates = s.Rates[max(len(s.Rates)-window, 0):]
	}
	s.End, r.counted, r.total = second, now, total
}

// Observe marks the migrations and adoptions that a node takes part in. Other
// nodes may never see a map that has a brief one.
func (r *Recorder) Observe(now time.Time, m *view.Map, self view.NodeID) {
	name := func(id view.NodeID) string {
		if member := m.Node(id); member != nil {
			return member.Name
		}
		return string(id)
	}
	var current []Mark
	if g := m.MigrationOf(self); g != nil {
		current = append(current, Mark{ID: g.ID, From: name(g.Source), To: name(g.Target), Slots: g.Slots.Len(), Cancelled: g.Cancelled})
	}
	if a := m.AdoptionOf(self); a != nil {
		current = append(current, Mark{ID: a.ID, From: name(a.Source), To: name(a.Heir), Slots: a.Slots.Len(), Adoption: true})
	}

	r.mu.Lock()
	defer r.mu.Unlock()
	for i := range r.marks {
		mark := &r.marks[i]
		if j := slices.IndexFunc(current, func(c Mark) bool { return c.ID == mark.ID }); j >= 0 {
			mark.Cancelled, mark.End = current[j].Cancelled, 0
			current = slices.Delete(current, j, j+1)
		} else if mark.End == 0 {
			mark.End = now.UnixMilli()
		}
	}
	for _, mark := range current {
		mark.Start = now.UnixMilli()
		r.marks = append(r.marks[max(len(r.marks)+1-maxMarks, 0):], mark)
	}
}

// Activity returns the recent past. It calls load, which is costly, only now and then.
func (r *Recorder) Activity(now time.Time, load func() (*view.Load, error)) Activity {
	a := Activity{Now: now.UnixMilli()}
	a.Heat, a.Measuring = r.heat.measure(now, load)
	r.mu.Lock()
	defer r.mu.Unlock()
	a.Throughput = Series{r.throughput.End, append([]int64{}, r.throughput.Rates...)}
	a.Marks = slices.DeleteFunc(slices.Clone(r.marks), func(m Mark) bool { return m.End != 0 && m.End < a.Now-window*1000 })
	return a
}

// Align moves an activity that has just arrived to this node's clock. A small
// difference is more likely its time under way, and is left.
func (a *Activity) Align(now time.Time) {
	skew := now.UnixMilli() - a.Now
	if max(skew, -skew) <= 2000 {
		return
	}
	a.Now += skew
	a.Throughput.End += int64(math.Round(float64(skew) / 1000))
	for i := range a.Marks {
		if a.Marks[i].Start += skew; a.Marks[i].End != 0 {
			a.Marks[i].End += skew
		}
	}
}
