package state

import (
	"strings"
	"testing"

	"github.com/remudadb/remuda/metaraft/view"
)

func TestAFailoverEvensOutTheHeirs(t *testing.T) {
	s := newTierScript(t)
	s.transferIndirect(Move{d1, d2, view.SlotRange(0, 9999)}, 80)
	s.finish()
	s.do(changing(view.ReleaseLog, d1, 1, 96, 0))
	s.refused(failing(d1, d1), "none of the heirs")
	s.refused(failing("nobody", d2), "not a data node")
	s.do(failing(d1, d2, d3, d4))
	s.adoptions("#2 d1>d3 10000-13191 [1]", "#3 d1>d4 13192-16383 [1]")
	s.log(1, "revoked end", "d2 0-80 #1", "d3 96-end #2", "d4 96-end #3")
	moved := sharedNode(1)
	moved.Address = "127.0.0.1:2"
	s.ignores(failing(d1, d2), register("", moved), closing(d1, 1, "own"), changing(view.VacateLog, d3, 1, view.EndOfLog, 2),
		reporting(2, view.ReportTargetDone), reporting(2, view.ReportCancel), reporting(2, view.ReportSourceDone))
	s.refused(s.plan(migration, Move{d2, d3, there.Slots}), "failed node d1 are still being adopted")

	s.do(reporting(2, view.ReportRefusal))
	s.do(reporting(4, view.ReportTransfer))
	s.refused(reporting(5, view.ReportTransfer), "must finish")
	s.ignores(reporting(2, view.ReportTransfer), reporting(4, view.ReportTransfer), reporting(4, view.ReportRefusal))
	s.adoptions("#4 d1>d3 10000-11595 [1] transferred", "#5 d1>d3 11596-13191 [1]", "#3 d1>d4 13192-16383 [1]")
	for _, id := range []view.MigrationID{4, 5, 3} {
		s.do(reporting(id, view.ReportTransfer))
		s.do(reporting(id, view.ReportTargetDone))
	}
	s.adoptions()
	s.refused(s.plan(Goal{Kind: ScaleOut, Node: "d1"}), "has been failed over")
	s.refused(s.plan(migration, back), "another active data node")

	s.points(d1, "refused")
	s.do(closing(d2, 1, "points"))
	s.do(closing(d3, 1, "late"))
	s.points(d1, "points")
}

func TestALogClosesThoughItsPointsDoNotFit(t *testing.T) {
	s := newTierScript(t)
	s.do(failing(d2, d1))
	s.ignores(changing(view.DropLog, d1, 2, 0, 0))
	s.do(closing(d1, 2, strings.Repeat("x", MaxPointsBytes+1)))
	s.log(2, "closed end")
	s.do(changing(view.DropLog, d1, 2, 0, 0))
	s.points(d2, "")
}

func TestTheLastActiveNodeIsNotFailedOver(t *testing.T) {
	s := newTierScript(t)
	s.do(failing(d2, d1))
	s.do(failing(d3, d1))
	s.do(s.plan(Goal{Kind: ScaleIn, Node: "d4"}))
	s.refused(failing(d1, d4), "no other active data node")
	if s.do(failing(d4, d1)); s.LatestPlan().State != Failed {
		t.Errorf("the scale-in is %s", s.LatestPlan().State)
	}
}

func TestAFailoverStopsThePlan(t *testing.T) {
	s := newTierScript(t)
	s.do(s.plan(migration, there))
	s.do(failing(d4, d1))
	s.ignores(reporting(1, view.ReportTransfer), changing(view.ShareLog, d1, 1, 8, 1))
	s.do(Command{Advance: &Advance{Remove: []view.MigrationID{1}}})
	s.shows("1[0-16383] 1[] failed moved 0, 0 migrating")

	s.transferIndirect(there, 80)
	s.do(Command{Cancel: &Cancel{Migration: 2}})
	s.do(failing(d3, d1))
	s.finish()
	s.shows("2[10-16383] 2[0-9] failed moved 10, 0 migrating")
	s.expect([]string{s.LatestPlan().Reason}, "node d3 was failed over")
}

func TestAFailureAfterTheTargetIsDoneEndsTheMigration(t *testing.T) {
	s := newTierScript(t)
	s.transferIndirect(there, 80)
	s.reports(view.ReportTargetDone)
	s.do(failing(d2, d3))
	s.shows("2[10-16383] 2[0-9]failed failed moved 10, 0 migrating")
	s.adoptions("#2 d2>d3 0-9 [2]")
	s.log(1, "open 0", "d3 0-80 #2")
}

func TestTheSourceFailsAndThenEachHeir(t *testing.T) {
	s := newTierScript(t)
	s.transferIndirect(there, 80)
	s.do(failing(d1, d3))
	s.adoptions("#1 d1>d2 0-9 [1] transferred", "#2 d1>d3 10-16383 [1]")
	s.log(1, "revoked end", "d2 0-end #1", "d3 0-end #2")
	s.do(failing(d2, d3, d4))
	s.ignores(reporting(1, view.ReportTargetDone))
	s.adoptions("#2 d1>d3 10-16383 [1]", "#3 d2>d4 0-9 [2 1]")
	s.do(failing(d3, d4))
	s.adoptions("#3 d2>d4 0-9 [2 1]", "#4 d1>d4 10-16383 [1]")
	s.log(1, "revoked end", "d4 0-end #4")
	s.log(2, "revoked end", "d4 0-end #3")
}

func TestAnHeirWithNoRoomLeavesMostOfItsShareWhole(t *testing.T) {
	s := newTierScript(t)
	s.do(failing(d1, d2))
	for range 100 {
		s.do(reporting(s.Map().AdoptionOf(d2).ID, view.ReportRefusal))
	}
	if len(s.Adoptions) != 15 || s.Map().AdoptionOf(d2).Slots.Len() != 1 {
		t.Errorf("there are %d adoptions", len(s.Adoptions))
	}
}

func TestTheTargetFailsAndTheSourceMerges(t *testing.T) {
	s := newTierScript(t)
	s.transferIndirect(there, 80)
	s.do(failing(d2, d3))
	s.ignores(reporting(1, view.ReportTargetDone), reporting(2, view.ReportRefusal))
	s.adoptions("#2 d2>d1 0-9 [2] merge")
	s.log(1, "open 0", "d1 0-80 #2")
	s.log(2, "revoked end", "d1 0-end #2")
	merging := s.State
	s.reports(view.ReportTransfer)
	s.adoptions()
	s.shows("3[0-16383] 3[]failed failed moved 0, 0 migrating")

	s.State = merging
	s.do(failing(d1, d3))
	s.adoptions("#3 d2>d3 0-9 [2 1]", "#4 d1>d3 10-16383 [1]")
}

func TestAnHeirFinishesItsMigrationFirst(t *testing.T) {
	s := newTierScript(t)
	s.transferIndirect(further, 80)
	s.finish()
	s.transferIndirect(there, 80)
	s.do(failing(d3, d2))
	s.refused(reporting(3, view.ReportTransfer), "must finish")
	s.do(Command{Cancel: &Cancel{Migration: 2}})
	s.do(reporting(2, view.ReportTargetDone))
	s.do(reporting(2, view.ReportSourceDone))
	s.refused(Command{Advance: &Advance{Remove: []view.MigrationID{2}, Steps: []Move{back}}}, "still being adopted")
	s.do(Command{Advance: &Advance{Remove: []view.MigrationID{2}}})
	s.do(reporting(3, view.ReportTransfer))
}

func TestNewcomersInheritFromTheirNamesakes(t *testing.T) {
	s := newTierScript(t)
	s.transferIndirect(there, 80)
	undecided := successor(5, 1)
	undecided.Replace = ""
	s.refused(register("", undecided), "is taken")
	s.do(register("", successor(5, 1), successor(6, 2)))
	s.names("d1.failed-1", "d2.failed-2", "d3", "d4", "d1", "d2")
	s.adoptions("#2 d1>d5 10-16383 [1]", "#3 d2>d6 0-9 [2 1]")
	s.refused(register("", successor(7, 1)), "is taken")
	old := sharedNode(1)
	old.Cluster = "ours"
	s.ignores(register("", old), register("", successor(5, 1)))

	s.do(closing(d3, 1, "points"))
	for _, id := range []view.MigrationID{2, 3} {
		s.do(reporting(id, view.ReportTransfer))
		s.do(reporting(id, view.ReportTargetDone))
	}
	s.names("d2.failed-2", "d3", "d4", "d1", "d2")
	s.points(d1, "points")
	if _, answer := s.Apply(register("back", old)); !answer.NotMember {
		t.Errorf("got %+v", answer)
	}
}

func TestTheNameOfAFailedNodeIsFreed(t *testing.T) {
	s := newTierScript(t)
	long, squatter, again := sharedNode(5), sharedNode(6), sharedNode(7)
	long.Name = strings.Repeat("n", 64)
	squatter.Name, again.Name = long.Name[:keptNameBytes]+".failed-5", long.Name
	s.do(register("", long, squatter))
	s.do(failing(long.ID, d1))
	s.do(failing(d2, d1))
	s.do(closing(d1, 2, ""))
	s.do(register("", again, successor(8, 2)))
	s.names("d1", "d3", "d4", "1.failed-5", squatter.Name, long.Name, "d2")
}
