package state

import (
	"fmt"
	"slices"

	"github.com/remudadb/remuda/metaraft/view"
)

// Adoption returns the adoption with the given id, or nil.
func (s *State) Adoption(id view.MigrationID) *view.Adoption {
	if i := slices.IndexFunc(s.Adoptions, func(a view.Adoption) bool { return a.ID == id }); i >= 0 {
		return &s.Adoptions[i]
	}
	return nil
}

// CheckSettled says why no migration may start, or returns nil. A plan would
// count on slots whose owner is about to change.
func (s *State) CheckSettled() error {
	if len(s.Adoptions) == 0 {
		return nil
	}
	return fmt.Errorf("the slots of failed node %s are still being adopted: try again once remuda status shows no adoption",
		s.Member(s.Adoptions[0].Source).Name)
}

func (s *State) adopts(log view.LogID) bool { return (&view.Map{Adoptions: s.Adoptions}).Adopts(log) }

func (s *State) nextMigrationID() view.MigrationID {
	s.LastMigration++
	return s.LastMigration
}

func (s *State) reportAdoption(a *view.Adoption, report view.Report) error {
	switch {
	case report == view.ReportTransfer && !a.Transferred:
		if s.occupied(a.Heir, a.ID) {
			return fmt.Errorf("node %s must finish its migration or adoption before it takes over adoption %d", s.Member(a.Heir).Name, a.ID)
		}
		s.remap(&a.Slots, a.Source, a.Heir)
		if a.Transferred = true; a.Merge {
			s.removeAdoption(a.ID)
		}
	case report == view.ReportTargetDone && a.Transferred:
		s.removeAdoption(a.ID)
	case report == view.ReportRefusal && !a.Transferred && !a.Merge && a.Slots.Len() > 1:
		low, high := *a, *a
		low.ID, low.Slots = s.nextMigrationID(), Lowest(&a.Slots, a.Slots.Len()/2)
		high.ID, high.Slots = s.nextMigrationID(), a.Slots.Without(&low.Slots)
		// In its place, so that an heir with room for nothing stops at one slot, and leaves the rest whole.
		i := slices.IndexFunc(s.Adoptions, func(other view.Adoption) bool { return other.ID == a.ID })
		s.Adoptions = slices.Replace(s.Adoptions, i, i+1, low, high)
	}
	return nil
}

// occupied reports whether a node is a side of any move but the given adoption.
func (s *State) occupied(id view.NodeID, except view.MigrationID) bool {
	return slices.ContainsFunc(s.Adoptions, func(a view.Adoption) bool { return a.Heir == id && a.ID != except && (a.Transferred || a.Merge) }) ||
		slices.ContainsFunc(s.Migrations, func(m Migration) bool { return !m.Cancelled && m.involves(id) })
}

func (s *State) removeAdoption(id view.MigrationID) {
	s.Adoptions = slices.DeleteFunc(s.Adoptions, func(a view.Adoption) bool { return a.ID == id })
}

func sameAdoption(a, b view.Adoption) bool {
	return a.ID == b.ID && a.Source == b.Source && a.Heir == b.Heir && a.Slots == b.Slots &&
		a.Transferred == b.Transferred && a.Merge == b.Merge && slices.Equal(a.Logs, b.Logs)
}
