package index

import "github.com/remudadb/remuda/dataplane/internal/hlog"

// Entry is the address of the newest record at one position. Records are
// 8-aligned, which leaves three bits to say what can be known of a chain
// without reading it. Zero is no entry.
type Entry uint64

const (
	expiresBit = 1
	// The chain field is 0 for a lone record, which is one key. For a longer
	// chain it is one more than its keys, and stops at crowded.
	chainShift = 1
	crowded    = 3
	// FlagMask selects an entry's flags.
	FlagMask = 7
)

// Vacant is an entry without records. It says that a position is known to be empty.
const Vacant Entry = 1 << chainShift

// NewEntry returns the entry for a chain with the given head and number of keys.
func NewEntry(head hlog.Address, expires, chained bool, keys int) Entry {
	e := Entry(head)
	if expires {
		e |= expiresBit
	}
	if chained {
		e |= Entry(min(keys+1, crowded)) << chainShift
	}
	return e
}

// Address returns where the chain starts.
func (e Entry) Address() hlog.Address { return hlog.Address(e &^ FlagMask) }

// Expires reports whether the chain's first record has a deadline.
func (e Entry) Expires() bool { return e&expiresBit != 0 }

// Chained reports whether the chain has more than one record.
func (e Entry) Chained() bool { return e.chain() != 0 }

// Crowded reports whether the chain holds two or more keys.
func (e Entry) Crowded() bool { return e.chain() == crowded }

// Keys returns the number of keys in a chain that is not Crowded.
func (e Entry) Keys() int {
	if e.Chained() {
		return e.chain() - 1
	}
	return int(min(e, 1))
}

func (e Entry) chain() int { return int(e&FlagMask) >> chainShift }
