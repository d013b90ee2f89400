package state

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/remudadb/remuda/metaraft/view"
)

// maxReasonBytes bounds what is kept of a reason that a node gives.
const maxReasonBytes = 512

// Migration is one step of the plan under way.
type Migration struct {
	view.Migration
	// Back marks a step that takes slots back to where the plan found them.
	Back bool `json:"back"`
	// Undone marks a transferred step that an operator has cancelled.
	Undone bool `json:"undone"`
}

// Over reports whether neither side has anything more to do.
func (m *Migration) Over() bool { return m.Cancelled || m.SourceDone }

func (m *Migration) involves(id view.NodeID) bool { return m.Source == id || m.Target == id }

// Report is a data node's word on its migration or adoption, or the leader's on a stalled one.
type Report struct {
	Migration view.MigrationID `json:"migration"`
	Report    view.Report      `json:"report"`
	Reason    string           `json:"reason"`
}

// Advance removes migrations that are over, and then starts steps of the plan under way.
type Advance struct {
	Remove []view.MigrationID `json:"remove"`
	Steps  []Move             `json:"steps"`
}

// Migration returns the migration with the given id, or nil.
func (s *State) Migration(id view.MigrationID) *Migration {
	if i := slices.IndexFunc(s.Migrations, func(m Migration) bool { return m.ID == id }); i >= 0 {
		return &s.Migrations[i]
	}
	return nil
}

func (s *State) report(report *Report) error {
	switch report.Report {
	case view.ReportTransfer, view.ReportCancel, view.ReportRefusal, view.ReportTargetDone, view.ReportSourceDone:
	default:
		return fmt.Errorf("%.40q is not a report", report.Report)
	}
	if a := s.Adoption(report.Migration); a != nil {
		return s.reportAdoption(a, report.Report)
	}
	m := s.Migration(report.Migration)
	if m == nil {
		return nil
	}
	before, plan := m.Migration, s.UnderWay()
	m.Migration = before.After(report.Report)
	reason := fmt.Sprintf("migration %d from %s to %s: %s", m.ID, s.Member(m.Source).Name, s.Member(m.Target).Name,
		strings.ToValidUTF8(report.Reason[:min(len(report.Reason), maxReasonBytes)], ""))
	switch {
	case m.Migration == before:
	case report.Report == view.ReportTransfer:
		s.remap(&m.Slots, m.Source, m.Target)
		if m.Indirect {
			s.inherit(m.Target, s.Member(m.Source), m.Reach, m.ID)
		}
		if plan.State == Running {
			plan.Reason = ""
		}
	case report.Report == view.ReportRefusal && plan.State == Stopping:
		s.dropReturns(m)
		plan.Ending, plan.Reason = Failed, reason
	case report.Report == view.ReportRefusal:
		s.stop(Failed, reason)
	case report.Report == view.ReportCancel && plan.State == Running:
		plan.Reason = reason
	}
	return nil
}

// remap is the only way that slots change hands, and so they always have one owner.
func (s *State) remap(slots *view.SlotSet, from, to view.NodeID) {
	loser, gainer := &s.Member(from).View, &s.Member(to).View
	loser.Number, loser.Slots = loser.Number+1, loser.Slots.Without(slots)
	gainer.Number, gainer.Slots = gainer.Number+1, gainer.Slots.Union(slots)
}

func (s *State) advance(advance *Advance) error {
	for _, id := range advance.Remove {
		m := s.Migration(id)
		if m == nil || !m.Over() {
			return fmt.Errorf("migration %d is gone, or is not over", id)
		}
		s.removeMigration(m, m.Transferred)
	}
	return s.startSteps(advance.Steps)
}

// removeMigration invalidates m. moved says whether the target keeps the slots.
func (s *State) removeMigration(m *Migration, moved bool) {
	if plan := s.UnderWay(); moved && m.Back {
		plan.Moved -= m.Slots.Len()
	} else if moved {
		plan.Moved += m.Slots.Len()
	}
	id := m.ID
	s.Migrations = slices.DeleteFunc(s.Migrations, func(other Migration) bool { return other.ID == id })
}

func (s *State) startSteps(steps []Move) error {
	work := s.Work()
	for _, step := range steps {
		if err := s.CheckSettled(); err != nil {
			return err
		}
		planned := func(move Move) bool {
			return move.Source == step.Source && move.Target == step.Target && move.Slots.Covers(&step.Slots)
		}
		if step.Slots.Len() == 0 || !slices.ContainsFunc(work, planned) {
			return errors.New("the step is no part of the plan under way")
		}
		if s.migrates(step.Source) || s.migrates(step.Target) {
			return errors.New("a node takes part in one migration at a time")
		}
		plan := s.UnderWay()
		if plan.Last = s.nextMigrationID(); plan.First == 0 {
			plan.First = plan.Last
		}
		forward := slices.ContainsFunc(plan.Moves, planned)
		s.Migrations = append(s.Migrations, Migration{
			Migration: view.Migration{ID: s.LastMigration, Source: step.Source, Target: step.Target, Slots: step.Slots}, Back: !forward,
		})
	}
	return nil
}

func (s *State) migrates(id view.NodeID) bool {
	return slices.ContainsFunc(s.Migrations, func(m Migration) bool { return m.involves(id) })
}
