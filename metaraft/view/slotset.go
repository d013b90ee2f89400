package view

import (
	"fmt"
	"iter"
	"math/bits"
	"strconv"
	"strings"
)

// SlotSet is a set of slots: the paper's hash ranges. The zero value is empty.
// Its text form lists inclusive ranges, as in "0-1637,9000".
type SlotSet struct{ words [Slots / 64]uint64 }

// SlotRange returns the slots from first to last, both included.
func SlotRange(first, last Slot) SlotSet {
	var set SlotSet
	for slot := first; slot <= last; slot++ {
		set.Add(slot)
	}
	return set
}

// Add puts slot in the set.
func (s *SlotSet) Add(slot Slot) { s.words[slot/64] |= 1 << (slot % 64) }

// Has reports whether slot is in the set.
func (s *SlotSet) Has(slot Slot) bool { return s.words[slot/64]&(1<<(slot%64)) != 0 }

// Len returns the number of slots in the set.
func (s *SlotSet) Len() int {
	n := 0
	for _, word := range s.words {
		n += bits.OnesCount64(word)
	}
	return n
}

// Covers reports whether every slot of other is in the set.
func (s *SlotSet) Covers(other *SlotSet) bool {
	for i, word := range other.words {
		if word&^s.words[i] != 0 {
			return false
		}
	}
	return true
}

// Ranges yields the first and last slot of each run of adjacent slots, in order.
func (s *SlotSet) Ranges() iter.Seq2[Slot, Slot] {
	return func(yield func(first, last Slot) bool) {
		for slot := Slot(0); slot < Slots; slot++ {
			if !s.Has(slot) {
				continue
			}
			first := slot
			for slot+1 < Slots && s.Has(slot+1) {
				slot++
			}
			if !yield(first, slot) {
				return
			}
		}
	}
}

// String returns the text form.
func (s SlotSet) String() string {
	var parts []string
	for first, last := range s.Ranges() {
		if first == last {
			parts = append(parts, strconv.Itoa(int(first)))
		} else {
			parts = append(parts, fmt.Sprintf("%d-%d", first, last))
		}
	}
	return strings.Join(parts, ",")
}

// MarshalText returns the text form.
func (s SlotSet) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// UnmarshalText replaces the set by the one that text lists.
func (s *SlotSet) UnmarshalText(text []byte) error {
	*s = SlotSet{}
	if len(text) == 0 {
		return nil
	}
	for part := range strings.SplitSeq(string(text), ",") {
		from, to, isRange := strings.Cut(part, "-")
		if !isRange {
			to = from
		}
		first, errFirst := strconv.ParseUint(from, 10, 16)
		last, errLast := strconv.ParseUint(to, 10, 16)
		if errFirst != nil || errLast != nil || first > last || last >= Slots {
			return fmt.Errorf("%q is not a slot or a rising range of slots from 0 to %d", part, Slots-1)
		}
		for slot := first; slot <= last; slot++ {
			s.Add(Slot(slot))
		}
	}
	return nil
}

// Union returns the slots that are in the set or in other.
func (s *SlotSet) Union(other *SlotSet) SlotSet {
	union := *s
	for i, word := range other.words {
		union.words[i] |= word
	}
	return union
}

// Without returns the slots of the set that are not in other.
func (s *SlotSet) Without(other *SlotSet) SlotSet {
	rest := *s
	for i, word := range other.words {
		rest.words[i] &^= word
	}
	return rest
}
