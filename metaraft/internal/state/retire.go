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

// Legacy is the durable points of a retired or failed node's sessions, which are opaque here.
type Legacy struct {
	LegacyID
	Points []byte `json:"points"`
}

// LegacyID tells one retirement of a node from a later one.
type LegacyID struct {
	Node view.NodeID `json:"node"`
	// Version is that of the last map before the points were handed over.
	Version uint64 `json:"version"`
}

// Points returns what a node has left behind, each log's after the other: nil if nothing
// is kept, and an error if the node still answers for its own sessions, or its log has yet to be read.
func (s *State) Points(id view.NodeID) ([]byte, error) {
	member := s.Member(id)
	if member != nil {
		if log := s.Log(member.Log); log != nil && log.State == view.LogRevoked {
			return nil, fmt.Errorf("node %s has failed, and its sessions are still being recovered: try again", member.Name)
		}
	}
	var points []byte
	for i := range s.Legacies {
		if s.Legacies[i].Node == id {
			points = append(points, s.Legacies[i].Points...)
		}
	}
	if points == nil && member != nil && !member.Standing.Gone() {
		return nil, fmt.Errorf("node %s has not retired: ask it", member.Name)
	}
	return points, nil
}

func (s *State) retire(retire *Retire) error {
	member := s.Member(retire.Node)
	if member == nil || member.Standing != view.Leaving || member.View.Number != retire.View {
		return nil
	}
	if err := s.bequeath(member.ID, retire.Points); err != nil {
		return err
	}
	if member.Standing = view.Retired; member.Shared {
		s.endLog(member, view.LogClosed)
	}
	s.endRetiring(member.ID, Done, "")
	return nil
}

// bequeath adds points to a node's legacies. Its earlier ones are of other logs, and so of other sessions.
func (s *State) bequeath(id view.NodeID, points []byte) error {
	total := len(points)
	if total > MaxPointsBytes {
		return fmt.Errorf("the durable points are over the limit of %d bytes", MaxPointsBytes)
	}
	for i := range s.Legacies {
		total += len(s.Legacies[i].Points)
	}
	if total > maxLegacyBytes || len(s.Legacies) == MaxNodes {
		return fmt.Errorf("the meta nodes keep the durable points of %d nodes or %d bytes at most: try again once some have expired", MaxNodes, maxLegacyBytes)
	}
	if len(points) > 0 {
		s.Legacies = append(s.Legacies, Legacy{LegacyID{id, s.Version}, points})
	}
	return nil
}

func (s *State) dropLegacy(id view.NodeID) {
	s.Legacies = slices.DeleteFunc(s.Legacies, func(l Legacy) bool { return l.Node == id })
}

// reinstate makes a node that was scaled in an active member again. In the tier, a
// retired node's log is closed: it starts a new one, and its legacy answers for its old sessions.
func (s *State) reinstate(member *Member) error {
	retired := member.Standing == view.Retired
	member.Standing = view.Active
	s.endRetiring(member.ID, Cancelled, "node "+member.Name+" was scaled out again before it had retired")
	if !member.Shared {
		s.dropLegacy(member.ID)
	} else if retired {
		if err := s.assignLog(member); err != nil {
			return err
		}
		s.openLog(member)
	}
	return nil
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
