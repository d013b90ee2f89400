package state

import (
	"fmt"
	"slices"

	"github.com/remudadb/remuda/metaraft/view"
)

const (
	// MaxPointsBytes bounds what one node leaves behind.
	MaxPointsBytes = 4 << 20
	// maxLegacyBytes bounds what all do, so that the state still fits a snapshot.
	maxLegacyBytes = 3 * MaxPointsBytes
)

// Retire is a Leaving node's last word. It has no effect at another view.
type Retire struct {
	Node   view.NodeID `json:"node"`
	View   view.Number `json:"view"`
	Points []byte      `json:"points"`
}

// Legacy is the durable points of a retired node's sessions, which are opaque here.
type Legacy struct {
	LegacyID
	Points []byte `json:"points"`
}

// LegacyID tells one retirement of a node from a later one.
type LegacyID struct {
	Node view.NodeID `json:"node"`
	// Version is that of the last map in which the node was Leaving.
	Version uint64 `json:"version"`
}

// Points returns what a node has left behind: nil if nothing is kept, and an
// error if the node is a member that still answers for its own sessions.
func (s *State) Points(id view.NodeID) ([]byte, error) {
	if member := s.Member(id); member != nil && member.Standing != view.Retired {
		return nil, fmt.Errorf("node %s has not retired: ask it", member.Name)
	}
	if i := slices.IndexFunc(s.Legacies, func(l Legacy) bool { return l.Node == id }); i >= 0 {
		return s.Legacies[i].Points, nil
	}
	return nil, nil
}

func (s *State) retire(retire *Retire) error {
	member := s.Member(retire.Node)
	if member == nil || member.Standing != view.Leaving || member.View.Number != retire.View {
		return nil
	}
	total := len(retire.Points)
	if total > MaxPointsBytes {
		return fmt.Errorf("the durable points are over the limit of %d bytes", MaxPointsBytes)
	}
	for i := range s.Legacies {
		total += len(s.Legacies[i].Points)
	}
	if total > maxLegacyBytes || len(s.Legacies) == MaxNodes {
		return fmt.Errorf("the meta nodes keep the durable points of %d nodes or %d bytes at most: try again once some have expired", MaxNodes, maxLegacyBytes)
	}
	member.Standing = view.Retired
	if len(retire.Points) > 0 {
		s.Legacies = append(s.Legacies, Legacy{LegacyID{member.ID, s.Version}, retire.Points})
	}
	s.endRetiring(member.ID, Done, "")
	return nil
}

// reinstate makes a node that was scaled in an active member again.
func (s *State) reinstate(member *Member) {
	member.Standing = view.Active
	s.Legacies = slices.DeleteFunc(s.Legacies, func(l Legacy) bool { return l.Node == member.ID })
	s.endRetiring(member.ID, Cancelled, "node "+member.Name+" was scaled out again before it had retired")
}

func (s *State) endRetiring(id view.NodeID, ending PlanState, reason string) {
	for i := range s.Plans {
		if plan := &s.Plans[i]; plan.State == Retiring && plan.Subject == id {
			plan.State, plan.Reason = ending, reason
		}
	}
}

func (s *State) forget(id LegacyID) {
	s.Legacies = slices.DeleteFunc(s.Legacies, func(l Legacy) bool { return l.LegacyID == id })
}

// vacate frees name for a new node, if a retired one has it. Its legacy stays.
func (s *State) vacate(name string) {
	s.Members = slices.DeleteFunc(s.Members, func(m Member) bool { return m.Name == name && m.Standing == view.Retired })
}
