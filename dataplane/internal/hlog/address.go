package hlog

import "github.com/remudadb/remuda/metaraft/view"

// Address names a log in its top 16 bits and an offset in it below. Zero names nothing.
type Address uint64

const (
	offsetBits = 48
	// maxOffset leaves a gap before the next log, wider than any ring.
	maxOffset = 1<<offsetBits - 1<<44
	// floorPages is the least memory that the log keeps.
	floorPages = 4
)

// Start returns the first address of a log.
func Start(id view.LogID) Address { return Address(id) << offsetBits }

// At returns the address of an offset in a log.
func At(id view.LogID, offset view.Offset) Address { return Start(id) | Address(offset) }

// Log returns the log that a lies in. Only addresses of one log can be compared.
func (a Address) Log() view.LogID { return view.LogID(a >> offsetBits) }

// Offset returns a's place in its log.
func (a Address) Offset() view.Offset { return view.Offset(a & (1<<offsetBits - 1)) }

// Geometry is fixed when a log is created.
type Geometry struct {
	// PageSize is the unit of eviction: a power of two, at least vfs.Align.
	PageSize int `json:"page_size"`
	// SegmentPages is how many pages one file holds.
	SegmentPages int `json:"segment_pages"`
}

// SegmentSize returns the span of addresses in one file.
func (g Geometry) SegmentSize() int { return g.PageSize * g.SegmentPages }

// Floor returns the least memory that a log keeps.
func (g Geometry) Floor() int { return floorPages * g.PageSize }

// Extent is the part of a log that is on disk.
type Extent struct {
	Begin Address `json:"begin"`
	End   Address `json:"end"`
}

// Has reports whether a lies in the extent.
func (e Extent) Has(a Address) bool { return e.Begin <= a && a < e.End }

// Overlaps reports whether two extents share an address.
func (e Extent) Overlaps(other Extent) bool { return max(e.Begin, other.Begin) < min(e.End, other.End) }
