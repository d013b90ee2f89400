package state

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	"github.com/remudadb/remuda/metaraft/view"
)

// script applies commands one after another to a cluster in which d1 owns all slots, and d2 and d3 none.
type script struct {
	*testing.T
	*State
	sent int
}

var d1, d2, d3 = dataNode(1).ID, dataNode(2).ID, dataNode(3).ID

func newScript(t *testing.T) *script {
	return &script{T: t, State: after(t, register("first", dataNode(1)), register("later", dataNode(2), dataNode(3)))}
}

func (s *script) try(command Command) (refusal string) {
	s.sent++
	command.Request = RequestID(fmt.Sprint("script", s.sent))
	var answer Answer
	s.State, answer = s.Apply(command)
	return answer.Refusal
}

func (s *script) do(command Command) {
	s.Helper()
	if refusal := s.try(command); refusal != "" {
		s.Fatal(refusal)
	}
}

func (s *script) refused(command Command, reason string) {
	s.Helper()
	if refusal := s.try(command); !strings.Contains(refusal, reason) {
		s.Errorf("got %q, want %q", refusal, reason)
	}
}

// plan starts moves, of which the first is also the first step.
func (s *script) plan(goal Goal, moves ...Move) Command {
	return Command{Begin: &Begin{ID: s.NextPlanID(), Goal: goal, Moves: moves, Steps: moves[:min(1, len(moves))]}}
}

func (s *script) reports(reports ...view.Report) {
	s.Helper()
	for _, report := range reports {
		s.do(Command{Report: &Report{Migration: s.LastMigration, Report: report, Reason: "because"}})
	}
}

func (s *script) finish(steps ...Move) {
	s.Helper()
	s.reports(view.ReportTransfer, view.ReportTargetDone, view.ReportSourceDone)
	s.do(Command{Advance: &Advance{Remove: []view.MigrationID{s.LastMigration}, Steps: steps}})
}

// shows checks the views and standings of d1 and d2, the latest plan, and the number of migrations.
func (s *script) shows(want string) {
	s.Helper()
	var got string
	for _, id := range []view.NodeID{d1, d2} {
		m := s.Member(id)
		got += fmt.Sprintf("%d[%s]%s ", m.View.Number, m.View.Slots, m.Standing)
	}
	if got += fmt.Sprintf("%s moved %d, %d migrating", s.LatestPlan().State, s.LatestPlan().Moved, len(s.Migrations)); got != want {
		s.Errorf("got  %s\nwant %s", got, want)
	}
}

var (
	migration = Goal{Kind: Migrate}
	there     = Move{d1, d2, view.SlotRange(0, 9)}
	back      = Move{d2, d1, there.Slots}
	further   = Move{d1, d3, view.SlotRange(10, 19)}
)

func TestOnlyTheTransferChangesViews(t *testing.T) {
	s := newScript(t)
	s.do(s.plan(migration, there))
	s.reports(view.ReportSourceDone, view.ReportTargetDone, view.ReportCancel, view.ReportTransfer)
	s.shows("1[0-16383] 1[] running moved 0, 1 migrating")
	s.do(Command{Advance: &Advance{Remove: []view.MigrationID{1}, Steps: []Move{there}}})
	s.reports(view.ReportTransfer, view.ReportTransfer, view.ReportRefusal)
	s.shows("2[10-16383] 2[0-9] running moved 0, 1 migrating")
	s.refused(Command{Advance: &Advance{Remove: []view.MigrationID{2}}}, "not over")
	s.finish()
	s.reports(view.ReportCancel)
	s.shows("2[10-16383] 2[0-9] done moved 10, 0 migrating")
}

func TestUnsoundPlansAndStepsAreRefused(t *testing.T) {
	s := newScript(t)
	s.refused(s.plan(migration, back), "d2 does not have to give")
	s.refused(s.plan(migration, there, Move{d1, d3, there.Slots}), "d1 does not have to give")
	s.refused(s.plan(migration, Move{d1, d1, there.Slots}), "another active data node")
	s.refused(s.plan(Goal{Kind: ScaleIn, Node: "d1"}, there), "leaves node d1 with slots")
	s.do(s.plan(migration, there, further))
	s.refused(s.plan(migration, further), "another plan came first")
	s.refused(Command{Advance: &Advance{Steps: []Move{further}}}, "one migration at a time")
	s.refused(Command{Advance: &Advance{Steps: []Move{{d2, d3, there.Slots}}}}, "no part of the plan")
	s.refused(Command{Report: &Report{Migration: 1, Report: "lunch"}}, "not a report")
}

func TestARefusalFailsThePlan(t *testing.T) {
	s := newScript(t)
	s.do(s.plan(migration, there, further))
	s.reports(view.ReportRefusal)
	s.finish()
	s.shows("1[0-16383] 1[] failed moved 0, 0 migrating")
	if reason := s.LatestPlan().Reason; reason != "migration 1 from d1 to d2: because" {
		t.Errorf("the reason is %q", reason)
	}
}

func TestCancel(t *testing.T) {
	s := newScript(t)
	s.do(s.plan(migration, there, further))
	s.do(Command{Cancel: &Cancel{1}})
	s.finish()
	s.shows("1[0-16383] 1[] cancelled moved 0, 0 migrating")

	s.do(s.plan(migration, there, further))
	s.do(Command{Cancel: &Cancel{1}}) // It belongs to the plan before.
	s.reports(view.ReportTransfer)
	s.do(Command{Cancel: &Cancel{2}})
	s.do(Command{Cancel: &Cancel{2}})
	s.finish(back)
	s.do(Command{Cancel: &Cancel{2}})
	s.shows("2[10-16383] 2[0-9] stopping moved 10, 1 migrating")
	s.finish()
	s.shows("3[0-16383] 3[] cancelled moved 0, 0 migrating")

	// A step that has ended stands for its plan.
	s.do(s.plan(migration, there, further))
	s.finish(further)
	s.do(Command{Cancel: &Cancel{4}})
	s.finish()
	s.shows("4[10-16383] 4[0-9] cancelled moved 10, 0 migrating")
}

func TestForce(t *testing.T) {
	s := newScript(t)
	force := func(gone view.NodeID) Command { return Command{Force: &Force{s.Migrations[0].Migration, gone}} }
	s.do(s.plan(migration, there, further))
	s.refused(force(d1), "needs no force")
	s.reports(view.ReportTransfer)
	s.do(force(d2))
	s.shows("3[0-16383] 3[] cancelled moved 0, 0 migrating")

	s.do(s.plan(migration, there, further))
	s.reports(view.ReportTransfer)
	s.do(Command{Cancel: &Cancel{2}})
	stale := force(d2)
	s.reports(view.ReportTargetDone)
	s.refused(stale, "moved on")
	s.refused(force(d2), "needs no force")
	s.do(force(d1))
	s.shows("4[10-16383] 4[0-9] cancelled moved 10, 0 migrating")
}

func TestRetirement(t *testing.T) {
	s := newScript(t)
	points := func(want string, wantErr bool) {
		t.Helper()
		if got, err := s.Points(d2); !bytes.Equal(got, []byte(want)) || (err != nil) != wantErr {
			t.Errorf("the points are %q, %v", got, err)
		}
	}
	retire := func(number view.Number, points string) Command {
		return Command{Retire: &Retire{d2, number, []byte(points)}}
	}
	in, out := Goal{Kind: ScaleIn, Node: "d2"}, Goal{Kind: ScaleOut, Node: "d2"}
	s.do(s.plan(migration, there))
	s.finish()
	s.do(s.plan(in, back))
	s.reports(view.ReportTransfer)
	s.do(retire(3, "early"))
	s.finish()
	s.do(retire(2, "stale"))
	s.refused(retire(3, strings.Repeat("x", MaxPointsBytes+1)), "over the limit")
	s.shows("3[0-16383] 3[]leaving retiring moved 10, 0 migrating")
	points("", true)
	s.refused(s.plan(migration, there), "active data node")

	// Who waits for the node must not hear that it can be switched off.
	s.do(s.plan(out))
	if got := s.Plan(2).State; got != Cancelled {
		t.Errorf("the scale-in is %s", got)
	}
	s.do(s.plan(in))
	s.do(retire(3, "first"))
	s.do(retire(3, "again"))
	s.shows("3[0-16383] 3[]retired done moved 0, 0 migrating")
	points("first", false)
	first := s.Legacies[0].LegacyID
	s.do(s.plan(out))
	if points("", true); len(s.Legacies) != 0 {
		t.Error("an active node has a legacy")
	}

	s.do(s.plan(in))
	s.do(retire(3, "second"))
	s.do(Command{Forget: &first})
	s.do(register("", applicant(9, "d2", view.Data, 1)))
	if points("second", false); s.Member(d2) != nil {
		t.Error("the retired node was not replaced")
	}
	s.do(Command{Forget: &s.Legacies[0].LegacyID})
	points("", false)
}

func TestRegistrationSetsCommitsOffButNotTheStanding(t *testing.T) {
	s := newScript(t)
	s.do(s.plan(Goal{Kind: ScaleIn, Node: "d2"}))
	for _, off := range []bool{true, false} {
		again, version := dataNode(2), s.Version
		again.CommitsOff = off
		s.do(register("", again))
		if got := s.Member(d2); got.CommitsOff != off || got.Standing != view.Leaving || s.Version != version+1 {
			t.Errorf("commits off is %v and the standing %q, at version %d", got.CommitsOff, got.Standing, s.Version)
		}
	}
}
