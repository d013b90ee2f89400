package state

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/remudadb/remuda/metaraft/view"
)

// chronicle is a Raft log with the state that it leads to.
type chronicle struct {
	log   []Command
	state *State
}

func (c chronicle) then(t *testing.T, command Command) chronicle {
	t.Helper()
	command.Request = RequestID(fmt.Sprint(len(c.log)))
	next, answer := c.state.Apply(command)
	if answer.Refusal != "" {
		t.Fatal(answer.Refusal)
	}
	return chronicle{append(slices.Clone(c.log), command), next}
}

func joining(name string, role view.Role) Command {
	const address = "127.0.0.1:1"
	node := view.Node{ID: view.NodeID(fmt.Sprintf("%040x", name)), Name: name, Role: role, Address: address, HTTPAddress: address, PeerAddress: address}
	return Command{Register: &Register{Applicants: []Applicant{{Node: node}}}}
}

func TestRecoveryNeverRollsOwnershipBack(t *testing.T) {
	early := chronicle{state: &State{}}.then(t, Command{Form: &Form{Cluster: "c"}}).
		then(t, joining("m1", view.Meta)).then(t, joining("m2", view.Meta)).then(t, joining("d1", view.Data))
	joined := early.then(t, joining("d2", view.Data))
	m1, d1, d2 := joined.state.Members[0].Node, joined.state.Members[2].ID, joined.state.Members[3].ID
	moves := []Move{{Source: d1, Target: d2, Slots: view.SlotRange(0, 9)}}
	report := func(r view.Report) Command { return Command{Report: &Report{Migration: 1, Report: r}} }
	begun := joined.then(t, Command{Begin: &Begin{ID: 1, Goal: Goal{Kind: Rebalance}, Moves: moves, Steps: moves}})
	transferred := begun.then(t, report(view.ReportTransfer))
	// A deposed leader logged these, and nobody committed them.
	astray := begun.then(t, report(view.ReportCancel)).then(t, Command{Advance: &Advance{Remove: []view.MigrationID{1}}})

	for name, survivor := range map[string]chronicle{
		"before d2": early, "before the plan": joined, "before the transfer": begun, "astray": astray,
		"level": transferred, "ahead": transferred.then(t, report(view.ReportTargetDone)),
	} {
		s, err := new(State).Recover(survivor.log, transferred.state.Map(), map[view.NodeID]view.LogID{d1: 1, d2: 2}, &m1)
		if err != nil {
			t.Fatal(name, err)
		}
		if s.Member(d1).View != transferred.state.Member(d1).View || *s.Member(d2) != *transferred.state.Member(d2) || s.LastLog != 2 ||
			Generation(s.Version) != 1 || !slices.Equal(s.MetaNodes(), []view.NodeID{m1.ID}) || s.LastMigration < 1 ||
			s.Migration(1).TargetDone != (name == "ahead") {
			t.Errorf("%s: recovered as %+v", name, s)
		}
		s.Answers = nil
		end := chronicle{state: s}.then(t, report(view.ReportTargetDone)).then(t, report(view.ReportSourceDone)).
			then(t, Command{Advance: &Advance{Remove: []view.MigrationID{1}}}).state
		if end.UnderWay() != nil || end.Map().Owner(9).ID != d2 {
			t.Errorf("%s: the migration ends as %+v", name, end)
		}
	}
}

func TestOnlyAMetaNodeThatIsNotTheLastCanBeRemoved(t *testing.T) {
	c := chronicle{state: &State{}}.then(t, Command{Form: &Form{Cluster: "c"}}).then(t, joining("m1", view.Meta)).
		then(t, joining("m2", view.Meta)).then(t, joining("d1", view.Data)).then(t, Command{RemoveMeta: &RemoveMeta{Name: "m2"}})
	for name, want := range map[string]string{"m1": "the last meta node", "m2": "no node named", "d1": "a data node"} {
		if _, answer := c.state.Apply(Command{Request: "r", RemoveMeta: &RemoveMeta{Name: name}}); !strings.Contains(answer.Refusal, want) {
			t.Errorf("%s: %q", name, answer.Refusal)
		}
	}
}
