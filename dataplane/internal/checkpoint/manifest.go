// Package checkpoint stores what recovery starts from.
//
// A checkpoint rolls: it is a row of parts, each a snapshot of one range of
// positions, and the oldest part is replaced as the journal grows. Its cost is
// therefore spread evenly, and recovery always has about as much to redo. A
// part is taken while writes go on, and is made exact by redoing the journal
// from the commit at which it was begun.
//
// The manifest lists the parts. Replacing it is what makes a part count.
package checkpoint

import (
	"cmp"
	"encoding/json"
	"slices"

	"github.com/remudadb/remuda/dataplane/internal/frame"
	"github.com/remudadb/remuda/dataplane/internal/hlog"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/metaraft/view"
)

// Identity is what never changes about a store.
type Identity struct {
	Seed     view.HashSeed `json:"seed"`
	Log      view.LogID    `json:"log"`
	Geometry hlog.Geometry `json:"geometry"`
}

// Manifest describes a store as of one durable commit.
type Manifest struct {
	Identity Identity `json:"identity"`
	State    State    `json:"state"`
	Parts    Parts    `json:"parts"`
}

// Part is the snapshot of the positions from From up to To. Its file may hold
// others too, which a newer part has since replaced.
type Part struct {
	// File is zero in a new store, whose one part is empty.
	File uint64      `json:"file"`
	Size int64       `json:"size"`
	From op.Position `json:"from"`
	To   op.Position `json:"to"`
	// Redo is the first commit whose changes the part may lack.
	Redo op.Commit `json:"redo"`
	// Entries is how many index entries the file holds.
	Entries int64 `json:"entries"`
}

// Parts cover all positions, in order.
type Parts []Part

// NewManifest returns the manifest of an empty store.
func NewManifest(id Identity) *Manifest {
	start := hlog.Start(id.Log)
	return &Manifest{
		Identity: id,
		State:    State{Log: hlog.Extent{Begin: start, End: start}, Points: Points{}},
		Parts:    Parts{{To: op.End, Redo: 1}},
	}
}

// With returns the parts after fresh has taken over its range.
func (parts Parts) With(fresh Part) Parts {
	result := Parts{fresh}
	for _, p := range parts {
		if before := p; p.From < fresh.From {
			before.To = min(p.To, fresh.From)
			result = append(result, before)
		}
		if after := p; p.To > fresh.To {
			after.From = max(p.From, fresh.To)
			result = append(result, after)
		}
	}
	slices.SortFunc(result, func(a, b Part) int { return cmp.Compare(a.From, b.From) })
	return result
}

// Next returns the file number and the first position of the next part.
func (parts Parts) Next() (file uint64, from op.Position) {
	newest := slices.MaxFunc(parts, func(a, b Part) int { return cmp.Compare(a.File, b.File) })
	return newest.File + 1, newest.To % op.End
}

// Redo returns the first commit that any part needs.
func (parts Parts) Redo() op.Commit {
	return slices.MinFunc(parts, func(a, b Part) int { return cmp.Compare(a.Redo, b.Redo) }).Redo
}

// Totals returns the bytes and the entries in the parts' files.
func (parts Parts) Totals() (size, entries int64) {
	for _, p := range parts {
		size, entries = size+p.Size, entries+p.Entries
	}
	return size, entries
}

// Range is the positions from From up to To.
type Range struct{ From, To op.Position }

// Ranges are in order, and don't overlap.
type Ranges []Range

// Within returns the parts of the ranges that others cover too.
func (ranges Ranges) Within(others Ranges) (both Ranges) {
	for len(ranges) > 0 && len(others) > 0 {
		if common := (Range{max(ranges[0].From, others[0].From), min(ranges[0].To, others[0].To)}); common.From < common.To {
			both = append(both, common)
		}
		if ranges[0].To < others[0].To {
			ranges = ranges[1:]
		} else {
			others = others[1:]
		}
	}
	return both
}

// Lacking returns the ranges whose parts may lack the changes of a commit.
func (parts Parts) Lacking(c op.Commit) Ranges {
	var ranges Ranges
	for _, p := range parts {
		switch last := len(ranges) - 1; {
		case p.Redo > c:
		case last >= 0 && ranges[last].To == p.From:
			ranges[last].To = p.To
		default:
			ranges = append(ranges, Range{p.From, p.To})
		}
	}
	return ranges
}

func decodeManifest(path string, b []byte) (*Manifest, error) {
	_, body, err := frame.OpenAs(path, b, frame.Manifest)
	if err != nil {
		return nil, err
	}
	m := new(Manifest)
	if json.Unmarshal(body, m) != nil || len(m.Parts) == 0 {
		return nil, frame.Damaged(path, "it does not hold a manifest")
	}
	return m, nil
}

func (m *Manifest) encode() ([]byte, error) {
	body, err := json.Marshal(m)
	b := append(make([]byte, frame.HeaderSize, frame.HeaderSize+len(body)), body...)
	return frame.Seal(b, frame.Header{Kind: frame.Manifest}), err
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
