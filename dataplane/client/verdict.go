package client

import (
	"slices"

	"github.com/remudadb/remuda/dataplane/internal/op"
)

// verdict is what to do with a sent operation once the node's side of its
// session is gone.
type verdict uint8

const (
	// forget: it was answered, and the answer stands.
	forget verdict = iota
	// resend: it has no effect, now or later, and goes out under a new serial.
	resend
	// report: the point has its result, or says that the result is lost.
	report
	// doubt: it is a write that may or may not have taken effect.
	doubt
	// reread: it is a read that may have run, and whose result will not come.
	reread
)

// evidence is what is known of a session that has ended. Its methods are pure.
type evidence struct {
	// point is nil unless the node recovered the session.
	point   *op.Point
	durable op.Commit
	// broken says that answered writes were lost, and not kept for replay.
	// Later writes must then not be applied as if those had been.
	broken bool
}

// weigh gathers the evidence on a lane's session.
func weigh(l *lane, point *op.Point) evidence {
	v := evidence{point: point, durable: l.durable}
	if point == nil || !l.commitsOff {
		return v
	}
	v.broken = slices.ContainsFunc(l.unsaved, func(s span) bool {
		return s.end > point.Next || slices.ContainsFunc(point.Exceptions, func(e op.Exception) bool {
			return e.Status == op.Pending && s.first <= e.Serial && e.Serial < s.end
		})
	})
	for _, b := range l.flying {
		for i := range b.entries {
			v.broken = v.broken || b.entries[i].wrote() && point.Status(b.first+op.Serial(i)) == op.Pending
		}
	}
	return v
}

// judge decides on an operation, given the commit of its batch. What the client
// has seen comes first: the point leaves out failures that it acknowledged.
func (v evidence) judge(e *entry, serial op.Serial, commit op.Commit) verdict {
	answered := e.status != op.Pending
	switch {
	case answered && (!e.wrote() || commit <= v.durable):
		return forget
	case e.code.Writes() && (v.point == nil || v.broken):
		return doubt
	case v.point == nil:
		return reread
	}
	switch status := v.point.Status(serial); {
	case status == op.Pending:
		return resend
	case answered && status == op.Lost:
		return forget
	case status == op.Lost && !e.code.Writes():
		return reread
	default:
		return report
	}
}

// lastWrites maps each key to the last write among the batches that has or may
// have changed it. A read from before that write can't be repeated, as it would
// see its own future. Without a point, any unanswered write may have run.
func lastWrites(batches []*batch, point *op.Point) map[string]op.Serial {
	last := make(map[string]op.Serial)
	var o op.Op
	for _, b := range batches {
		for i := range b.entries {
			e, serial := &b.entries[i], b.first+op.Serial(i)
			if e.code.Writes() && !e.status.NoEffect() && (point == nil || point.Status(serial) == op.Lost) {
				b.decode(i, &o)
				last[string(o.Key)] = serial
			}
		}
	}
	return last
}
