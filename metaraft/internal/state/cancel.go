package state

import (
	"errors"
	"fmt"
	"slices"

	"github.com/remudadb/remuda/metaraft/view"
)

// Cancel stops the plan that a migration belongs to. A migration that has been
// transferred finishes, and its slots then move back. One that is gone stays done.
type Cancel struct {
	Migration view.MigrationID `json:"migration"`
}

// Force ends a transferred migration of which one side is gone for good, and
// stops its plan. Without the source, the target keeps what it has. Without the
// target, the slots return to the source, whose copy is whole until TargetDone.
type Force struct {
	// Migration is as it was when the loss was worked out. It must still be so.
	Migration view.Migration `json:"migration"`
	Gone      view.NodeID    `json:"gone"`
}

// PlanOf returns the plan that started a migration, or nil if none is remembered.
func (s *State) PlanOf(id view.MigrationID) *Plan {
	if i := slices.IndexFunc(s.Plans, func(p Plan) bool { return p.First != 0 && p.First <= id && id <= p.Last }); i >= 0 {
		return &s.Plans[i]
	}
	return nil
}

func (s *State) cancel(cancel *Cancel) {
	plan := s.UnderWay()
	if plan == nil || plan != s.PlanOf(cancel.Migration) {
		return
	}
	s.stop(Cancelled, fmt.Sprintf("an operator cancelled migration %d", cancel.Migration))
	m := s.Migration(cancel.Migration)
	if m == nil && cancel.Migration == plan.Last {
		// A return that keeps failing is between two attempts.
		plan.Returns = slices.DeleteFunc(plan.Returns, func(move Move) bool { return !s.migrates(move.Source) })
	}
	if m == nil || m.Undone {
		return
	}
	s.dropReturns(m)
	if m.Migration = m.After(view.ReportCancel); m.Transferred {
		m.Undone = true
		plan.Returns = append(plan.Returns, Move{Source: m.Target, Target: m.Source, Slots: m.Slots})
	}
}

// dropReturns gives up moving slots back between the two sides of m.
func (s *State) dropReturns(m *Migration) {
	plan := s.UnderWay()
	plan.Returns = slices.DeleteFunc(plan.Returns, func(move Move) bool {
		return move.Source == m.Source && move.Target == m.Target || move.Source == m.Target && move.Target == m.Source
	})
}

// CheckForce refuses to lose what the shared tier holds.
func (s *State) CheckForce(m *Migration) error {
	if s.Member(m.Source).Shared && s.Member(m.Target).Shared {
		return fmt.Errorf("both sides of migration %d are in the shared tier, so nothing need be lost: use remuda failover on the one that is gone", m.ID)
	}
	return nil
}

func (s *State) force(force *Force) error {
	m := s.Migration(force.Migration.ID)
	switch {
	case m == nil || m.Migration != force.Migration:
		return fmt.Errorf("migration %d has moved on meanwhile: look at it again", force.Migration.ID)
	case !m.Transferred || force.Gone != m.Source && (force.Gone != m.Target || m.TargetDone):
		return errors.New("the migration needs no force")
	}
	if err := s.CheckForce(m); err != nil {
		return err
	}
	s.stop(Cancelled, fmt.Sprintf("an operator ended migration %d by force", m.ID))
	s.dropReturns(m)
	if force.Gone == m.Target {
		s.remap(&m.Slots, m.Target, m.Source)
	}
	s.removeMigration(m, force.Gone == m.Source)
	return nil
}
