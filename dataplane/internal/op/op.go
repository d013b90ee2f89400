// Package op is the vocabulary that clients, the wire and the store share:
// operations, their results, and their limits.
package op

import "github.com/remudadb/remuda/metaraft/view"

// The limits on keys and values, in bytes.
const (
	MaxKey   = 64 << 10
	MaxValue = 16 << 20
)

// Code says what an operation does. The numbers are part of the wire protocol.
type Code uint8

// The operations. Updates keep a key's deadline; Set and SetIfAbsent replace it.
const (
	Get            Code = iota + 1 // → Value or NotFound
	GetDeadline                    // → Int (a Time) or NotFound
	Set                            // Value, Deadline → OK
	SetIfAbsent                    // Value, Deadline → OK or Mismatch
	Delete                         // → OK or NotFound
	Expire                         // Deadline → OK or NotFound
	Incr                           // Int → Int
	IncrFloat                      // Int holds a float64's bits → Float
	AddAt                          // Offset, Int → Int
	Min                            // Int → Int
	Max                            // Int → Int
	Append                         // Value → Int (the new length)
	CompareAndSwap                 // Field (what is expected), Value → OK, Mismatch or NotFound

	// These are for hashes, as the others but for Set, SetIfAbsent, Delete and the
	// deadlines are for strings. A key of the other type gets WrongType.
	SetHash     // Value (as package fields lays it out), Deadline → OK; replaces any type
	SetField    // Field, Value → Int (1 if the field is new)
	IncrField   // Field, Int → Int
	DeleteField // Field → OK or NotFound
	GetField    // Field → Value or NotFound
	GetHash     // → Value (as package fields lays it out) or NotFound
)

// Writes reports whether the operation may change its key.
func (c Code) Writes() bool { return c >= Set && c < GetField }

// Time is milliseconds since the Unix epoch. As a deadline, zero means never.
type Time int64

// Op is one operation and, once executed, its result.
type Op struct {
	Code   Code
	Status Status
	Slot   view.Slot
	Offset uint32
	// Int is an operand on the way in and the result on the way out.
	Int      int64
	Deadline Time
	Key      []byte
	// Value is an operand on the way in, and the result of a Get on the way out.
	Value []byte
	// Field is a hash's, or else what a CompareAndSwap expects.
	Field []byte
}

// ValueBytes returns the size of the value that an executed operation has taken or given.
func (o *Op) ValueBytes() int {
	switch {
	case o.Status == Value, o.Code == Set, o.Code == SetIfAbsent, o.Code == Append, o.Code == CompareAndSwap, o.Code == SetHash, o.Code == SetField:
		return len(o.Value)
	default:
		return 0
	}
}

// Status is how an operation ended. The numbers are part of the wire protocol
// and of stored session points.
type Status uint8

// Statuses up to Value report success. From NotFound on, nothing was changed.
const (
	OK    Status = iota
	Int          // Op.Int holds the result
	Float        // Op.Int holds the result's bits
	Value        // Op.Value holds the result

	Pending // not executed yet
	Lost    // executed, but the result was not kept

	NotFound
	Mismatch
	NotInteger
	NotFloat
	Overflow
	TooLarge
	WrongSlot
	MemoryFull
	DiskFull
	StorageFault
	WrongType

	statusEnd
)

// Known reports whether this version defines the status.
func (s Status) Known() bool { return s < statusEnd }

// NoEffect reports whether the operation is known to have changed nothing.
func (s Status) NoEffect() bool { return s >= NotFound }

// Position orders index entries: a slot in bits 32 to 45, and a key's hash
// below it. An entry keeps its position through growth, restarts and
// migration, which makes it a cursor that neither skips nor repeats.
type Position uint64

// End lies after every position.
const End = Position(view.Slots) << 32

// PositionOf returns the position of a hash in a slot.
func PositionOf(slot view.Slot, hash uint32) Position { return Position(slot)<<32 | Position(hash) }

// Slot returns the position's slot.
func (p Position) Slot() view.Slot { return view.Slot(p >> 32) }

// Hash returns the position's hash.
func (p Position) Hash() uint32 { return uint32(p) }
