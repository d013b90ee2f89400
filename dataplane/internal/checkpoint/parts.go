package checkpoint

import (
	"cmp"
	"slices"

	"github.com/remudadb/remuda/dataplane/internal/op"
)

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
