package state

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/remudadb/remuda/metaraft/view"
)

// Register admits new nodes and records the addresses of known ones, for all
// of them or for none. The first data nodes to be admitted divide the slots
// evenly, so from then on every slot has one owner. Later ones own none.
type Register struct {
	Applicants []Applicant `json:"applicants"`
}

// Applicant is a node as it describes itself. Its View, Standing and Log are ignored.
type Applicant struct {
	view.Node
	// Cluster is the one that the node has joined before, if any.
	Cluster view.ClusterID `json:"cluster"`
	// Tier is the shared tier that the node sees, if any.
	Tier view.TierID `json:"tier,omitempty"`
	// Replace is the holder of the name, if the leader has found it silent. It is
	// failed over, with the applicant as its only heir.
	Replace view.NodeID `json:"replace,omitempty"`
}

// maxTierBytes bounds the id of a tier.
const maxTierBytes = 256

var errNotMember = errors.New("has joined this cluster before, but is not a member now: give it an empty --dir")

// Replaceable returns the member whose place an applicant may take if it is silent, or "".
func (s *State) Replaceable(applicant *Applicant) view.NodeID {
	holder := s.Named(applicant.Name)
	if holder == nil || !holder.Serves() || !holder.Shared || applicant.Role != view.Data || applicant.Cluster != "" || s.Member(applicant.ID) != nil {
		return ""
	}
	return holder.ID
}

func (s *State) register(register Register) error {
	if s.Cluster == "" {
		return errors.New("the cluster is not formed yet")
	}
	slotsOwned := s.LastLog != 0
	// The tier comes first, since it binds all the applicants.
	for i := range register.Applicants {
		if err := s.screen(&register.Applicants[i]); err != nil {
			return err
		}
	}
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

// screen checks that an applicant means this cluster and its tier, which the first to have one sets.
func (s *State) screen(applicant *Applicant) error {
	if err := applicant.Validate(); err != nil {
		return err
	}
	switch {
	case applicant.Cluster != "" && applicant.Cluster != s.Cluster:
		return fmt.Errorf("node %s belongs to cluster %.64q, and this is cluster %q: point --join at its own cluster, or give it an empty --dir",
			applicant.Name, applicant.Cluster, s.Cluster)
	case len(applicant.Tier) > maxTierBytes:
		return fmt.Errorf("%.80q is not the id of a shared tier", applicant.Tier)
	case applicant.Shared && (applicant.Tier == "" || applicant.Role != view.Data):
		return fmt.Errorf("node %s can't have a log in the shared tier: that takes a data node with --shared", applicant.Name)
	case s.Tier == "":
		s.Tier = applicant.Tier
	case applicant.Tier != "" && applicant.Tier != s.Tier:
		return fmt.Errorf("node %s sees shared tier %q, and the cluster uses %q: give it the same --shared as the other data nodes",
			applicant.Name, applicant.Tier, s.Tier)
	}
	return nil
}

func (s *State) admit(applicant *Applicant) error {
	member := s.Member(applicant.ID)
	switch {
	case member == nil:
		return s.add(applicant)
	case member.Standing == view.Failed:
		return nil // The map tells it.
	case member.Name != applicant.Name || member.Role != applicant.Role:
		return fmt.Errorf("node %s is known as %s node %s, and can't become %s node %s",
			member.ID, member.Role, member.Name, applicant.Role, applicant.Name)
	case member.Shared && applicant.Tier == "":
		return fmt.Errorf("node %s has its log in the shared tier: start it with --shared", member.Name)
	}
	// Addresses need not be unique: nodes that swap theirs register one by one.
	member.Address, member.HTTPAddress, member.PeerAddress = applicant.Address, applicant.HTTPAddress, applicant.PeerAddress
	member.CommitsOff = applicant.CommitsOff
	return s.share(member, applicant.Shared)
}

// share puts a member's log in the tier if asked to. Nothing takes it out again.
func (s *State) share(member *Member, asked bool) error {
	if asked && !member.Shared {
		s.openLog(member)
	}
	if member.Shared && member.CommitsOff {
		return fmt.Errorf("node %s can't use the shared tier with --commit-interval off", member.Name)
	}
	return nil
}

func (s *State) add(applicant *Applicant) error {
	// Admitting it afresh would give it another log id than its records carry.
	if applicant.Cluster != "" {
		return fmt.Errorf("node %s %w", applicant.Name, errNotMember)
	}
	if applicant.Role == view.Data && applicant.Tier == "" && s.Tier != "" {
		return fmt.Errorf("the cluster has a shared tier: start node %s with the same --shared as the other data nodes", applicant.Name)
	}
	replaces := applicant.Replace != "" && applicant.Replace == s.Replaceable(applicant)
	switch holder := s.Named(applicant.Name); {
	case holder == nil || replaces:
	case holder.Standing.Gone():
		s.freeName(holder)
	default:
		return fmt.Errorf("the name %s is taken by the node at %s: choose another --name, or start that node from its own --dir",
			holder.Name, holder.Address)
	}
	if len(s.Members) >= MaxNodes {
		return fmt.Errorf("the cluster has reached its limit of %d nodes", MaxNodes)
	}
	member := Member{Node: applicant.Node}
	member.View, member.Standing, member.Log, member.Shared = view.View{}, view.Active, 0, false
	if member.Role == view.Data {
		member.View.Number = 1
		// An heir must be in the tier, and a new node has nothing to upload first.
		if err := cmp.Or(s.assignLog(&member), s.share(&member, applicant.Shared || replaces)); err != nil {
			return err
		}
	}
	s.Members = append(s.Members, member)
	if !replaces {
		return nil
	}
	if err := s.failover(&Failover{Node: applicant.Replace, Heirs: []view.NodeID{member.ID}}); err != nil {
		return fmt.Errorf("the name %s is taken by a node that can't be replaced: %w", member.Name, err)
	}
	s.freeName(s.Member(applicant.Replace))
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
