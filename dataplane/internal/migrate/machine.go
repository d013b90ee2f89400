// Package migrate moves slots between data nodes: the paper's source and target
// state machines, and the I/O around them.
//
//	source:  Sampling → Prepare → Transfer → Migrate → Complete
//	target:             Prepare      →       Receive → Complete
//	heir:               Prepare → Transfer → Receive → Complete
//
// An heir is a target whose source is a failed node's sealed log.
//
// The machines are pure, and driven by two things alone: the migration as the
// map shows it, and the end of the one task that a state calls for. A node
// stores a map before it acts on it, so after a crash the stored map restarts
// the machine, and every task can be done again.
//
// The target asks and the source answers. So a target that can't keep up slows
// the source, and the source has no progress to remember.
package migrate

import "github.com/remudadb/remuda/metaraft/view"

// Role is a node's side of a migration.
type Role string

// The roles. A node outside any migration has none.
const (
	Source Role = "source"
	Target Role = "target"
	Heir   Role = "heir"
)

// Phase is how far one side has come.
type Phase string

// The phases. Cancel is the source's, on the way out before Transferred.
const (
	Sampling Phase = "sampling"
	Prepare  Phase = "prepare"
	Transfer Phase = "transfer"
	Migrate  Phase = "migrate"
	Receive  Phase = "receive"
	Complete Phase = "complete"
	Cancel   Phase = "cancel"
)

// task is the I/O that a state calls for.
type task uint8

const (
	// wait is for the other side or the meta nodes to act.
	wait task = iota
	// sample notes the hot entries, and gives a busy node time between migrations.
	sample
	// askTarget ends once the target is ready.
	askTarget
	// settle finishes the frozen slots' pending operations, and commits.
	settle
	// reclaim drops what the node does not keep, and commits.
	reclaim
	// receive takes in all records, and commits.
	receive
	// recoverEstate seals a failed node's log, recovers the slots from it, and waits out its lease.
	recoverEstate
	// merge does so too, lays the entries over the node's own, and commits.
	merge
	// report tells the meta nodes state.report.
	report
)

// state is one node's part in a migration. The zero value is none.
type state struct {
	migration view.Migration
	role      Role
	phase     Phase
	task      task
	report    view.Report
	// frozen holds operations on the moving slots. A source stays frozen for as
	// long as a transfer that it asked for might yet take effect.
	frozen bool
	// merges marks an heir that was the source of the slots, and has kept them.
	merges bool
}

// result is how a task ended.
type result uint8

const (
	succeeded result = iota
	failed
	// refused is a failure that another attempt would meet too.
	refused
)

// observe returns the state once the map shows m as the node's migration, or
// none. restarted is set for the first map after the process has started.
func (s state) observe(m *view.Migration, self view.NodeID, restarted bool) state {
	if m == nil || m.Cancelled {
		return state{}
	}
	if s.role == "" || s.migration.ID != m.ID {
		switch {
		case m.Target == self:
			s = state{role: Target, phase: Prepare, task: reclaim}
		case restarted:
			// It may have asked for the transfer before it crashed. Only the meta
			// nodes can tell, and asking them to cancel settles it either way.
			s = state{role: Source, phase: Cancel, task: report, report: view.ReportCancel, frozen: true}
		default:
			s = state{role: Source, phase: Sampling, task: sample}
		}
	}
	next := state{migration: *m, role: s.role}
	switch {
	case s.role == Target && m.TargetDone, s.role == Source && m.SourceDone:
		next.phase = Complete
	case s.role == Target && m.Transferred && s.phase == Prepare:
		next.phase, next.task = Receive, receive
	case s.role == Source && m.TargetDone && s.phase != Complete:
		next.phase, next.task = Complete, reclaim
	case s.role == Source && m.Transferred && !m.TargetDone:
		next.phase = Migrate
	default:
		s.migration = *m
		return s
	}
	return next
}

// adopt is observe for a node that the map shows as the heir of a.
func (s state) adopt(a *view.Adoption) state {
	next := state{role: Heir, phase: Prepare, task: reclaim, merges: a.Merge}
	switch same := s.role != "" && s.migration.ID == a.ID; {
	case same && s.phase == Complete, same && s.role == Heir && s.migration.Transferred == a.Transferred:
		next.phase, next.task, next.report = s.phase, s.task, s.report
	case a.Transferred:
		next.phase, next.task = Receive, receive
	case a.Merge:
		next.phase, next.task = Transfer, merge
	}
	next.migration = view.Migration{ID: a.ID, Source: a.Source, Target: a.Heir, Slots: a.Slots, Transferred: a.Transferred}
	return next
}

// finish returns the state once its task has ended. Before the transfer is
// asked for, a source gives up on any failure. Every other task is tried again.
func (s state) finish(r result) state {
	switch {
	case r == succeeded:
	case s.task == askTarget || s.task == settle:
		s.phase, s.task, s.report, s.frozen = Cancel, report, view.ReportCancel, false
		if r == refused {
			s.report = view.ReportRefusal
		}
		return s
	case s.task == recoverEstate && r == refused:
		s.task, s.report = report, view.ReportRefusal
		return s
	default:
		return s
	}
	switch {
	case s.task == sample:
		s.phase, s.task = Prepare, askTarget
	case s.task == askTarget:
		s.phase, s.task, s.frozen = Transfer, settle, true
	case s.task == reclaim && s.role == Heir:
		s.phase, s.task = Transfer, recoverEstate
	case s.task == settle || s.task == recoverEstate || s.task == merge:
		s.task, s.report = report, view.ReportTransfer
	case s.task == receive:
		s.phase, s.task, s.report = Complete, report, view.ReportTargetDone
	case s.task == reclaim && s.role == Source:
		s.task, s.report = report, view.ReportSourceDone
	default:
		s.task = wait
	}
	return s
}

// samples reports whether the node notes which moving entries are hot.
func (s state) samples() bool { return s.role == Source && (s.phase == Sampling || s.phase == Prepare) }

// ready reports whether a target holds nothing of the slots, durably, and may be given them.
func (s state) ready() bool { return s.role == Target && s.phase == Prepare && s.task == wait }

// exports reports whether a source's copy is final, and still needed.
func (s state) exports() bool { return s.phase == Migrate }

// keeps reports whether the node must keep the slots' records, though it may not own them.
func (s state) keeps() bool { return s.role == Source && !s.migration.TargetDone || s.merges }

// receives reports whether the node owns the slots, but can't count on having all their records.
func (s state) receives() bool {
	return (s.role == Target || s.role == Heir) && s.migration.Transferred && !s.migration.TargetDone
}
