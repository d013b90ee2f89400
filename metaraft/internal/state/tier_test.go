package state

import (
	"fmt"
	"reflect"
	"strings"
	"testing"

	"github.com/remudadb/remuda/metaraft/view"
)

var d4 = dataNode(4).ID

func sharedNode(id int) Applicant {
	a := dataNode(id)
	a.Tier, a.Shared = "tier", true
	return a
}

// successor is a new node under the name of an old one, which the leader has found silent.
func successor(id, old int) Applicant {
	a := sharedNode(id)
	a.Name, a.Replace = dataNode(old).Name, dataNode(old).ID
	return a
}

// newTierScript has d1 own all slots, and d2 to d4 none. Each writes the log of its number.
func newTierScript(t *testing.T) *script {
	return &script{T: t, State: after(t, register("first", sharedNode(1)), register("later", sharedNode(2), sharedNode(3), sharedNode(4)))}
}

func failing(id view.NodeID, heirs ...view.NodeID) Command {
	return Command{Failover: &Failover{Node: id, Heirs: heirs}}
}

func reporting(id view.MigrationID, report view.Report) Command {
	return Command{Report: &Report{Migration: id, Report: report}}
}

func changing(kind view.LogChangeKind, sender view.NodeID, log view.LogID, offset view.Offset, migration view.MigrationID) Command {
	return Command{ChangeLog: &view.LogChange{Kind: kind, Node: sender, Log: log, Offset: offset, Migration: migration}}
}

func closing(sender view.NodeID, log view.LogID, points string) Command {
	return Command{ChangeLog: &view.LogChange{Kind: view.CloseLog, Node: sender, Log: log, Points: []byte(points)}}
}

// transferIndirect starts a move, and transfers it by reference.
func (s *script) transferIndirect(move Move, reach view.Offset) {
	s.Helper()
	s.do(s.plan(migration, move))
	s.do(changing(view.ShareLog, move.Source, s.Member(move.Source).Log, reach, s.LastMigration))
	s.reports(view.ReportTransfer)
}

func (s *script) ignores(commands ...Command) {
	s.Helper()
	for i, command := range commands {
		before := s.Map()
		if s.do(command); !reflect.DeepEqual(before, s.Map()) {
			s.Errorf("command %d had an effect", i)
		}
	}
}

func short(id view.NodeID) string { return "d" + strings.TrimLeft(string(id), "0") }

func (s *script) expect(got []string, want ...string) {
	s.Helper()
	if a, b := strings.Join(got, "; "), strings.Join(want, "; "); a != b {
		s.Errorf("got  %s\nwant %s", a, b)
	}
}

func (s *script) adoptions(want ...string) {
	s.Helper()
	var got []string
	for _, a := range s.Map().Adoptions {
		text := fmt.Sprintf("#%d %s>%s %s %v", a.ID, short(a.Source), short(a.Heir), a.Slots, a.Logs)
		if a.Transferred {
			text += " transferred"
		}
		if a.Merge {
			text += " merge"
		}
		got = append(got, text)
	}
	s.expect(got, want...)
	checkOwners(s.T, s.State)
}

// log checks the state and begin of a log, and then its dependencies.
func (s *script) log(id view.LogID, want ...string) {
	s.Helper()
	offset := func(o view.Offset) string { return strings.Replace(fmt.Sprint(o), fmt.Sprint(view.EndOfLog), "end", 1) }
	var got []string
	if log := s.Map().Log(id); log != nil {
		got = append(got, fmt.Sprint(log.State, " ", offset(log.Begin)))
		for _, d := range log.Dependencies {
			got = append(got, fmt.Sprintf("%s %s-%s #%d", short(d.Node), offset(d.From), offset(d.To), d.Since))
		}
	}
	s.expect(got, want...)
}

func (s *script) points(id view.NodeID, want string) {
	s.Helper()
	points, err := s.Points(id)
	if err != nil {
		points = []byte("refused")
	}
	s.expect([]string{string(points)}, want)
}

func (s *script) names(want ...string) {
	s.Helper()
	var got []string
	for _, member := range s.Members {
		got = append(got, member.Name)
	}
	s.expect(got, want...)
}

func TestTheTierIsTurnedOnNodeByNode(t *testing.T) {
	s := newScript(t)
	s.refused(failing(d1, d2), "without a shared tier")
	uploading, other, off, bare := sharedNode(1), sharedNode(2), sharedNode(2), sharedNode(2)
	uploading.Shared, other.Tier, off.CommitsOff, bare.Tier = false, "other", true, ""
	version := s.Version
	if s.do(register("", uploading)); s.Map().Tier != "tier" || s.Version != version+1 {
		t.Errorf("the map is %+v", s.Map())
	}
	s.log(1)
	s.do(register("", sharedNode(1)))
	s.log(1, "open 0")
	s.ignores(register("", uploading), register("", sharedNode(1)), register("", dataNode(2)))
	s.refused(register("", other), `sees shared tier "other"`)
	s.refused(register("", off), "--commit-interval off")
	s.refused(register("", bare), "takes a data node with --shared")
	s.refused(register("", dataNode(1)), "start it with --shared")
	s.refused(register("", dataNode(4)), "the cluster has a shared tier")
	s.do(register("", applicant(9, "m2", view.Meta, 1), sharedNode(3)))
	s.refused(failing(d1, d3), "d2 is not in the shared tier")
	s.do(s.plan(migration, there))
	s.ignores(changing(view.ShareLog, d1, 1, 80, 1))

	s.LastLog = view.ScratchLog - 1
	s.refused(register("", sharedNode(4)), "log ids")
}

func TestDependenciesPassOnAndComeBack(t *testing.T) {
	s := newTierScript(t)
	s.do(changing(view.ReleaseLog, d1, 1, 16, 0))
	s.ignores(changing(view.ReleaseLog, d1, 1, 8, 0), changing(view.ReleaseLog, d2, 1, 32, 0), changing(view.ReleaseLog, "nobody", 1, 32, 0))
	s.refused(changing("burn", d1, 1, 0, 0), "not a change")
	s.refused(changing(view.ReleaseLog, d1, 1, view.EndOfLog+8, 0), "beyond the end")
	s.transferIndirect(there, 80)
	s.log(1, "open 16", "d2 16-80 #1")
	s.ignores(changing(view.ShareLog, d1, 1, 96, 1), changing(view.VacateLog, d2, 1, 40, 1))
	s.refused(Command{Force: &Force{Migration: s.Migration(1).Migration, Gone: d1}}, "remuda failover")
	s.finish()
	s.do(changing(view.VacateLog, d2, 1, 40, 1))
	s.ignores(changing(view.VacateLog, d2, 1, 24, 1), changing(view.VacateLog, d2, 1, 48, 7), changing(view.DropLog, d2, 1, 0, 0), closing(d2, 1, "x"))

	s.transferIndirect(back, 0)
	s.finish()
	s.log(1, "open 16", "d2 40-80 #1", "d1 40-80 #2")
	s.log(2, "open 0")
	s.transferIndirect(there, 64)
	s.finish()
	s.ignores(changing(view.VacateLog, d2, 1, 80, 1))
	s.log(1, "open 16", "d2 16-80 #3", "d1 40-80 #2")
	s.do(changing(view.VacateLog, d2, 1, 80, 3))

	s.do(s.plan(migration, further))
	s.ignores(changing(view.ShareLog, d3, 3, 8, 4))
	s.finish()
	s.log(1, "open 16", "d1 40-80 #2")
}

func TestARetiredNodeComesBackWithANewLog(t *testing.T) {
	s := newTierScript(t)
	s.transferIndirect(there, 80)
	s.finish()
	s.do(s.plan(Goal{Kind: ScaleIn, Node: "d2"}, back))
	s.do(changing(view.ShareLog, d2, 2, 24, 2))
	s.finish()
	retire := func(points string) {
		s.do(Command{Retire: &Retire{Node: d2, View: s.Member(d2).View.Number, Points: []byte(points)}})
	}
	retire("first")
	s.log(1, "open 0", "d1 0-80 #2")
	s.log(2, "closed end", "d1 0-24 #2")
	s.refused(failing(d2, d1), "nothing to fail over")
	s.do(s.plan(Goal{Kind: ScaleOut, Node: "d2"}))
	if s.log(5, "open 0"); s.Member(d2).Log != 5 {
		t.Errorf("d2 writes log %d", s.Member(d2).Log)
	}
	s.points(d2, "first")
	s.do(s.plan(Goal{Kind: ScaleIn, Node: "d2"}))
	retire("second")
	s.points(d2, "firstsecond")
	s.ignores(changing(view.DropLog, d1, 2, 0, 0))
	s.do(changing(view.VacateLog, d1, 2, 24, 2))
	s.do(changing(view.DropLog, d1, 2, 0, 0))
	s.log(2)
}

func TestRecoveryTakesTheTierFromTheNewestMap(t *testing.T) {
	s := newTierScript(t)
	m1 := applicant(9, "m1", view.Meta, 1)
	s.do(register("", m1))
	early := s.State
	s.do(register("", successor(5, 1)))
	newest := s.Map()
	astray := register("astray", sharedNode(6))
	for _, log := range [][]Command{nil, {astray}} {
		recovered, err := early.Recover(log, newest, nil, &m1.Node)
		if err != nil {
			t.Fatal(err)
		}
		if !sameOwnership(recovered.Map(), newest) || recovered.LastLog != 5 || recovered.LastMigration < s.LastMigration {
			t.Errorf("recovered as %+v", recovered)
		}
	}
	s.do(changing(view.ReleaseLog, d2, 2, 8, 0))
	released := s.Map()
	s.reports(view.ReportRefusal)
	if sameOwnership(newest, released) || sameOwnership(released, s.Map()) {
		t.Error("logs or adoptions are not compared")
	}
}

func TestRecoveryDropsThePointsOfANodeThatHasServedSince(t *testing.T) {
	s := newTierScript(t)
	m1 := applicant(9, "m1", view.Meta, 1)
	s.do(register("", m1))
	serve := func(points string) {
		s.transferIndirect(there, 80)
		s.finish()
		s.do(s.plan(Goal{Kind: ScaleIn, Node: "d2"}, back))
		s.do(changing(view.ShareLog, d2, s.Member(d2).Log, 24, s.LastMigration))
		s.finish()
		s.do(Command{Retire: &Retire{Node: d2, View: s.Member(d2).View.Number, Points: []byte(points)}})
	}
	serve("first")
	early := s.State
	s.do(s.plan(Goal{Kind: ScaleOut, Node: "d2"}))
	unserved := s.Map()
	serve("second")
	for newest, want := range map[*view.Map]string{unserved: "first", s.Map(): ""} {
		var err error
		if s.State, err = early.Recover(nil, newest, nil, &m1.Node); err != nil {
			t.Fatal(err)
		}
		s.points(d2, want)
	}
}
