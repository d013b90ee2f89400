package control

import (
	"maps"
	"slices"
	"time"

	"github.com/remudadb/remuda/metaraft/internal/state"
	"github.com/remudadb/remuda/metaraft/view"
)

const (
	// DefaultFailoverAfter is the silence after which a node counts as lost.
	DefaultFailoverAfter = 3 * time.Second
	// TickInterval is how often [Liveness.Tick] is to be called.
	TickInterval = 50 * time.Millisecond
	// stallTime is the longest gap between ticks of a leader that is running.
	stallTime = 5 * TickInterval
	// graceTime is what a node gets at least to find a new leader, or to start.
	graceTime = 10 * time.Second
	// recentTime is half as long again as the pause between a node's renewals. Nodes
	// that are cut off together thus never pass for each other's heirs.
	recentTime = 1500 * time.Millisecond
)

// Liveness is what one leader has heard of the data nodes. It reads no clock, and
// counts only the time in which the leader could have heard and answered them.
// It decides when to fail over, never whether that is safe.
type Liveness struct {
	patience  time.Duration
	automatic bool
	ticked    time.Time
	// attentive is the time counted so far.
	attentive time.Duration
	nodes     map[view.NodeID]*signs
}

type signs struct {
	// last is the attentive time of the latest sign, or of the start of the watch.
	last     time.Duration
	renewals uint64
}

// NewLiveness starts a reign. failoverAfter is zero for the default, and negative for never.
func NewLiveness(failoverAfter time.Duration) *Liveness {
	l := &Liveness{patience: failoverAfter, automatic: failoverAfter >= 0, nodes: map[view.NodeID]*signs{}}
	if failoverAfter <= 0 {
		l.patience = DefaultFailoverAfter
	}
	return l
}

// Tick counts the time since the last one, unless the leader was stalled or, by
// answering, says that it could not renew leases.
func (l *Liveness) Tick(s *state.State, now time.Time, answering bool) {
	if gap := now.Sub(l.ticked); answering && gap <= stallTime {
		l.attentive += gap
	}
	l.ticked = now
	serving := map[view.NodeID]bool{}
	for i := range s.Members {
		if member := &s.Members[i]; member.Serves() {
			serving[member.ID] = true
			l.watch(member.ID)
		}
	}
	maps.DeleteFunc(l.nodes, func(id view.NodeID, _ *signs) bool { return !serving[id] })
}

func (l *Liveness) watch(id view.NodeID) *signs {
	if l.nodes[id] == nil {
		l.nodes[id] = &signs{last: l.attentive}
	}
	return l.nodes[id]
}

// Registered notes a sign of life from a member that may not be serving yet.
func (l *Liveness) Registered(id view.NodeID) { l.watch(id).last = l.attentive }

// Renewed notes that a member has asked for its lease.
func (l *Liveness) Renewed(id view.NodeID) {
	node := l.watch(id)
	node.last = l.attentive
	node.renewals++
}

// Renewals counts a member's requests for its lease.
func (l *Liveness) Renewals(id view.NodeID) uint64 { return l.watch(id).renewals }

func (l *Liveness) silence(id view.NodeID) time.Duration { return l.attentive - l.watch(id).last }

// Lost reports whether a member has been silent for long enough to be replaced.
func (l *Liveness) Lost(id view.NodeID) bool { return l.silence(id) >= l.patience }

// recent returns those of ids that have given a sign lately, or had no time to.
func (l *Liveness) recent(ids []view.NodeID) []view.NodeID {
	return slices.DeleteFunc(slices.Clone(ids), func(id view.NodeID) bool { return l.silence(id) >= min(recentTime, l.patience) })
}

// Due returns the failover that the leader should make unasked, or nil. It leaves out the spared nodes.
func (l *Liveness) Due(s *state.State, spared func(view.NodeID) bool) *state.Failover {
	renews := func(id view.NodeID) bool { return l.Renewals(id) > 0 }
	for i := range s.Members {
		member := &s.Members[i]
		if !l.automatic || !member.Serves() || !l.Lost(member.ID) || spared(member.ID) || !renews(member.ID) && l.silence(member.ID) < graceTime {
			continue
		}
		if heirs, err := s.Heirs(member); err == nil {
			if heirs = l.recent(heirs); slices.ContainsFunc(heirs, renews) {
				return &state.Failover{Node: member.ID, Heirs: heirs}
			}
		}
	}
	return nil
}

// Order returns the failover that an operator has asked for. An error is a refusal.
func (l *Liveness) Order(s *state.State, name string) (*state.Failover, error) {
	member, err := s.DataNode(name)
	if err != nil {
		return nil, err
	}
	if member.Standing == view.Failed {
		return &state.Failover{Node: member.ID}, nil
	}
	heirs, err := s.Heirs(member)
	if err != nil {
		return nil, err
	}
	if recent := l.recent(heirs); len(recent) > 0 {
		heirs = recent
	}
	return &state.Failover{Node: member.ID, Heirs: heirs}, nil
}
