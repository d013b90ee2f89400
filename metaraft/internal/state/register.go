package state

import (
	"errors"
	"fmt"
	"math"

	"github.com/remudadb/remuda/metaraft/view"
)

// Register admits new nodes and records the addresses of known ones, for all
// of them or for none. The first data nodes to be admitted divide the slots
// evenly, so from then on every slot has one owner. Later ones own none.
type Register struct {
	Applicants []Applicant `json:"applicants"`
}

// Applicant is a node as it describes itself. Its View and Standing are ignored.
type Applicant struct {
	view.Node
	// Cluster is the one that the node has joined before, if any.
	Cluster view.ClusterID `json:"cluster"`
}

func (s *State) register(register Register) error {
	if s.Cluster == "" {
		return errors.New("the cluster is not formed yet")
	}
	slotsOwned := s.LastLog != 0
	for i := range register.Applicants {
		if err := s.admit(&register.Applicants[i]); err != nil {
			return err
		}
	}
	if !slotsOwned {
		s.spreadSlots()
	}
	return nil
}

func (s *State) admit(applicant *Applicant) error {
	if err := applicant.Validate(); err != nil {
		return err
	}
	if applicant.Cluster != "" && applicant.Cluster != s.Cluster {
		return fmt.Errorf("node %s belongs to cluster %.64q, and this is cluster %q: point --join at its own cluster, or give it an empty --dir",
			applicant.Name, applicant.Cluster, s.Cluster)
	}
	member := s.Member(applicant.ID)
	if member == nil {
		return s.add(applicant)
	}
	if member.Name != applicant.Name || member.Role != applicant.Role {
		return fmt.Errorf("node %s is known as %s node %s, and can't become %s node %s",
			member.ID, member.Role, member.Name, applicant.Role, applicant.Name)
	}
	// Addresses need not be unique: nodes that swap theirs register one by one.
	member.Address, member.HTTPAddress, member.PeerAddress = applicant.Address, applicant.HTTPAddress, applicant.PeerAddress
	member.CommitsOff = applicant.CommitsOff
	return nil
}

func (s *State) add(applicant *Applicant) error {
	if applicant.Cluster == "" {
		s.vacate(applicant.Name)
	}
	if holder := s.find(func(m *Member) bool { return m.Name == applicant.Name }); holder != nil {
		return fmt.Errorf("the name %s is taken by the node at %s: choose another --name, or start that node from its own --dir",
			holder.Name, holder.Address)
	}
	// Admitting it afresh would give it another log id than its records carry.
	if applicant.Cluster != "" {
		return fmt.Errorf("node %s has joined this cluster before, but is not a member now: give it an empty --dir", applicant.Name)
	}
	if len(s.Members) == MaxNodes {
		return fmt.Errorf("the cluster has reached its limit of %d nodes", MaxNodes)
	}
	member := Member{Node: applicant.Node}
	member.View, member.Standing = view.View{}, view.Active
	if member.Role == view.Data {
		if s.LastLog == math.MaxUint16 {
			return fmt.Errorf("the cluster has used all of its %d log ids", math.MaxUint16)
		}
		s.LastLog++
		member.Log, member.View.Number = s.LastLog, 1
	}
	s.Members = append(s.Members, member)
	return nil
}

// spreadSlots gives each data node one range, in order of admission.
func (s *State) spreadSlots() {
	var owners []*Member
	for i := range s.Members {
		if s.Members[i].Role == view.Data {
			owners = append(owners, &s.Members[i])
		}
	}
	for i, owner := range owners {
		first, end := i*view.Slots/len(owners), (i+1)*view.Slots/len(owners)
		owner.View.Slots = view.SlotRange(view.Slot(first), view.Slot(end-1))
	}
}
