package store

import (
	"runtime"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/op"
)

// A disk read costs about as much processor time as a hundred operations in
// memory, so a session that reads flat out would take a small machine from the
// others. While they do dominance times its work, it is held to fairReads a
// second for each core.
const (
	dominance = 8
	fairReads = 10_000
	// readsPerLook is how often a session compares itself with the others.
	readsPerLook = 256
)

// fairness is a session's standing at its last look, and its reads since.
type fairness struct {
	at    time.Time
	own   op.Serial
	all   int64
	reads int
}

// look returns how long the session should now rest, and starts a new stretch.
func (s *fairness) look(now time.Time, own op.Serial, all int64, cores int) (rest time.Duration) {
	if mine := int64(own - s.own); all-s.all-mine > dominance*mine {
		rest = max(time.Duration(s.reads)*time.Second/time.Duration(fairReads*cores)-now.Sub(s.at), 0)
	}
	*s = fairness{at: now.Add(rest), own: own, all: all}
	return rest
}

// Rest returns how long the caller of Execute should wait before its next call.
func (s *Session) Rest() time.Duration {
	if s.fairness.reads < readsPerLook {
		return 0
	}
	return s.fairness.look(time.Now(), s.Progress().Next, s.store.Operations(), runtime.NumCPU())
}
