package object

import "sync/atomic"

// Counts tallies the requests that were really sent: each retry and each page
// of a listing is one. Puts includes creates. ErrExists and ErrNotFound are
// answers, not Failures.
type Counts struct{ Puts, Gets, Lists, Deletes, Failures, BytesOut, BytesIn uint64 }

// Counted returns the tally of a store from Open or NewMemory, which all its
// Subs share. For any other store it returns zeros.
func Counted(s Store) Counts {
	if s, ok := s.(interface{ counts() Counts }); ok {
		return s.counts()
	}
	return Counts{}
}

type counters struct{ puts, gets, lists, deletes, failures, bytesOut, bytesIn atomic.Uint64 }

func (c *counters) counts() Counts {
	return Counts{
		Puts: c.puts.Load(), Gets: c.gets.Load(), Lists: c.lists.Load(), Deletes: c.deletes.Load(),
		Failures: c.failures.Load(), BytesOut: c.bytesOut.Load(), BytesIn: c.bytesIn.Load(),
	}
}

// outcome counts err if it is a failure.
func (c *counters) outcome(err error) {
	if !answered(err) {
		c.failures.Add(1)
	}
}
