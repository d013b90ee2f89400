package state

import (
	"fmt"
	"slices"

	"github.com/remudadb/remuda/metaraft/view"
)

// Failover revokes a node's lease for good, and has others adopt its slots.
type Failover struct {
	Node view.NodeID `json:"node"`
	// Heirs share the slots. Those that are not active data nodes are left out.
	Heirs []view.NodeID `json:"heirs"`
}

// Heirs returns all who could adopt a member's slots, or why it can't be failed over.
func (s *State) Heirs(failed *Member) (heirs []view.NodeID, err error) {
	if s.Tier == "" {
		return nil, fmt.Errorf("without a shared tier, only node %s has its data: start it again, or see remuda cancel --force", failed.Name)
	}
	if failed.Standing.Gone() {
		return nil, fmt.Errorf("node %s has %s, and there is nothing to fail over", failed.Name, failed.Standing)
	}
	for i := range s.Members {
		switch member := &s.Members[i]; {
		case !member.Serves():
		case !member.Shared:
			return nil, fmt.Errorf("node %s is not in the shared tier, and failover needs all data nodes there: restart it with --shared", member.Name)
		case member.Standing == view.Active && member.ID != failed.ID:
			heirs = append(heirs, member.ID)
		}
	}
	if len(heirs) == 0 {
		return nil, fmt.Errorf("no other active data node could adopt the slots of %s: start one, or start %[1]s with an empty --dir", failed.Name)
	}
	return heirs, nil
}

func (s *State) failover(failover *Failover) error {
	failed := s.Member(failover.Node)
	if failed == nil || failed.Role != view.Data {
		return fmt.Errorf("%.80q is not a data node", failover.Node)
	}
	if failed.Standing == view.Failed {
		return nil
	}
	heirs, err := s.Heirs(failed)
	if err != nil {
		return err
	}
	heirs = slices.DeleteFunc(heirs, func(id view.NodeID) bool { return !slices.Contains(failover.Heirs, id) })
	if len(heirs) == 0 {
		return fmt.Errorf("none of the heirs chosen for %s is an active data node: try again", failed.Name)
	}
	failed.Standing = view.Failed
	s.abandonPlans(failed)

	// Each step appends its adoptions, so that the next counts their slots.
	orphans := s.takeAdoptionsOf(failed.ID)
	first := len(s.Adoptions)
	s.succeedInMigration(failed)
	for i := range orphans {
		s.passOn(orphans[i], failed, heirs)
	}
	s.divide(failed, heirs)
	for i := first; i < len(s.Adoptions); i++ {
		s.inherit(s.Adoptions[i].Heir, failed, view.EndOfLog, s.Adoptions[i].ID)
	}
	s.endLog(failed, view.LogRevoked)
	return nil
}

// abandonPlans overrides any earlier reason to stop, since no slots will move back.
func (s *State) abandonPlans(failed *Member) {
	reason := fmt.Sprintf("node %s was failed over", failed.Name)
	s.endRetiring(failed.ID, Failed, reason)
	if plan := s.UnderWay(); plan != nil {
		plan.State, plan.Returns = Running, nil
		s.stop(Failed, reason)
	}
}

func (s *State) takeAdoptionsOf(heir view.NodeID) []view.Adoption {
	taken := slices.DeleteFunc(slices.Clone(s.Adoptions), func(a view.Adoption) bool { return a.Heir != heir })
	s.Adoptions = slices.DeleteFunc(s.Adoptions, func(a view.Adoption) bool { return a.Heir == heir })
	return taken
}

// succeedInMigration leaves a transferred migration to its other side.
func (s *State) succeedInMigration(failed *Member) {
	i := slices.IndexFunc(s.Migrations, func(m Migration) bool { return m.Transferred && m.involves(failed.ID) })
	if i < 0 {
		return
	}
	m := &s.Migrations[i]
	a := view.Adoption{Source: failed.ID, Slots: m.Slots, Logs: []view.LogID{failed.Log}}
	if m.Source == failed.ID {
		// Under the same id, the target's report counts whether or not it has heard of the failure.
		a.ID, a.Heir, a.Transferred = m.ID, m.Target, true
	} else if !m.TargetDone {
		a.ID, a.Heir, a.Merge = s.nextMigrationID(), m.Source, true
	}
	if !m.TargetDone {
		s.Adoptions = append(s.Adoptions, a)
	}
	s.removeMigration(m, !a.Merge)
}

// passOn gives a failed heir's adoption to another. The new id voids the reports of the old.
func (s *State) passOn(a view.Adoption, failed *Member, heirs []view.NodeID) {
	switch own := []view.LogID{failed.Log}; {
	case a.Transferred:
		a.Source, a.Logs = failed.ID, slices.Concat(own, a.Logs)
	case a.Merge:
		a.Logs = slices.Concat(a.Logs, own)
	}
	counts := s.prospects(heirs)
	a.ID, a.Heir, a.Transferred, a.Merge = s.nextMigrationID(), heirs[poorest(counts)], false, false
	s.Adoptions = append(s.Adoptions, a)
}

// divide shares out the slots of failed that no adoption covers yet.
func (s *State) divide(failed *Member, heirs []view.NodeID) {
	rest := failed.View.Slots
	for i := range s.Adoptions {
		rest = rest.Without(&s.Adoptions[i].Slots)
	}
	counts, shares := s.prospects(heirs), make([]int, len(heirs))
	for range rest.Len() {
		i := poorest(counts)
		counts[i]++
		shares[i]++
	}
	for i, share := range shares {
		if share > 0 {
			slots := Lowest(&rest, share)
			rest = rest.Without(&slots)
			s.Adoptions = append(s.Adoptions, view.Adoption{
				ID: s.nextMigrationID(), Source: failed.ID, Heir: heirs[i], Slots: slots, Logs: []view.LogID{failed.Log},
			})
		}
	}
}

// prospects counts the slots that each node will own once its adoptions have ended.
func (s *State) prospects(ids []view.NodeID) []int {
	counts := make([]int, len(ids))
	for i, id := range ids {
		slots := s.Member(id).View.Slots
		for j := range s.Adoptions {
			if a := &s.Adoptions[j]; a.Heir == id {
				slots = slots.Union(&a.Slots)
			}
		}
		counts[i] = slots.Len()
	}
	return counts
}

func poorest(counts []int) int { return slices.Index(counts, slices.Min(counts)) }
