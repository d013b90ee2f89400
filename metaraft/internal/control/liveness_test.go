package control

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/remudadb/remuda/metaraft/internal/state"
	"github.com/remudadb/remuda/metaraft/view"
)

// reign is a leader of three data nodes on a shared tier.
type reign struct {
	*testing.T
	*Liveness
	s         *state.State
	now       time.Time
	answering bool
	spared    view.NodeID
}

func newReign(t *testing.T, failoverAfter time.Duration) *reign {
	r := &reign{T: t, Liveness: NewLiveness(failoverAfter), s: cluster(t, "0-16383", "", ""), now: time.Unix(1, 0), answering: true}
	r.s.Tier = "tier"
	for i := range 3 {
		member := &r.s.Members[i]
		member.Shared, member.Log = true, view.LogID(i+1)
		r.s.Logs = append(r.s.Logs, view.Log{ID: member.Log, Node: member.ID, State: view.LogOpen})
	}
	r.Tick(r.s, r.now, true)
	return r
}

// pass lets up to limit go by while the given nodes renew each second, and checks the first failover that is due.
func (r *reign) pass(limit time.Duration, want string, renewing ...view.NodeID) {
	r.Helper()
	got := ""
	for passed := time.Duration(0); passed < limit && got == ""; {
		for _, id := range renewing {
			if passed%time.Second == 0 {
				r.Renewed(id)
			}
		}
		passed, r.now = passed+TickInterval, r.now.Add(TickInterval)
		r.Tick(r.s, r.now, r.answering)
		if due := r.Due(r.s, func(id view.NodeID) bool { return id == r.spared }); due != nil {
			got = fmt.Sprint(passed, " ", *due)
		}
	}
	if got != want {
		r.Errorf("got %q, want %q", got, want)
	}
}

func TestASilentNodeIsFailedOverOnTime(t *testing.T) {
	r := newReign(t, 0)
	r.pass(time.Minute, "", "d1", "d2", "d3")
	r.pass(time.Minute, "2s {d1 [d2 d3]}", "d2", "d3")
	r.spared = "d1"
	r.pass(time.Minute, "2s {d3 [d2]}", "d2")
}

func TestANodeGetsTimeToFindANewLeader(t *testing.T) {
	newReign(t, 0).pass(time.Minute, "10s {d1 [d2 d3]}", "d2", "d3")
	newReign(t, 20*time.Second).pass(time.Minute, "20s {d1 [d2 d3]}", "d2", "d3")
}

func TestWithFailoverOffANodeCanStillBeReplaced(t *testing.T) {
	r := newReign(t, -1)
	if r.pass(2*time.Second, "", "d2"); r.Lost("d1") {
		t.Error("lost early")
	}
	if r.pass(time.Minute, "", "d2"); !r.Lost("d1") || r.Lost("d2") {
		t.Error("only d1 should be lost")
	}
}

func TestTheLeadersOwnTroubleIsNobodysSilence(t *testing.T) {
	r := newReign(t, 0)
	r.pass(time.Second, "", "d1", "d2", "d3")
	r.now = r.now.Add(time.Hour)
	r.pass(time.Second, "", "d2")
	r.answering = false
	r.pass(time.Minute, "", "d2")
	r.answering = true
	r.pass(time.Second, "", "d1", "d2", "d3")
	// Nodes that are cut off together fall silent up to a second apart.
	r.pass(time.Second, "", "d2")
	r.pass(time.Minute, "")
}

func TestAnOperatorsFailoverPrefersLivingHeirs(t *testing.T) {
	r := newReign(t, -1)
	order := func(name, want string) {
		t.Helper()
		if got := fmt.Sprint(r.Order(r.s, name)); !strings.Contains(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
	r.pass(time.Minute, "")
	order("d1", "{d1 [d2 d3]}")
	r.pass(time.Second, "", "d3")
	order("d1", "{d1 [d3]}")
	order("m1", "a meta node")
	r.s.Members[1].Shared = false
	order("d1", "d2 is not in the shared tier")
}

func TestPlansKeepClearOfFailedNodes(t *testing.T) {
	s := newReign(t, 0).s
	apply := func(command state.Command) {
		command.Request = state.RequestID(fmt.Sprint(len(s.Answers)))
		s, _ = s.Apply(command)
	}
	refused := func(goal state.Goal, want string) {
		t.Helper()
		if _, err := Decide(s, "r", &goal); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v", goal, err)
		}
	}
	apply(state.Command{Failover: &state.Failover{Node: "d1", Heirs: []view.NodeID{"d2"}}})
	refused(out("d3"), "still being adopted")
	if _, err := Cancel(s, 1); err == nil {
		t.Error("an adoption was cancelled")
	}
	apply(state.Command{Report: &state.Report{Migration: 1, Report: view.ReportTransfer}})
	apply(state.Command{Report: &state.Report{Migration: 1, Report: view.ReportTargetDone}})
	for _, goal := range []state.Goal{out("d1"), in("d1"), slotsTo("d2", "d1", 0, 9), slotsTo("d1", "d2", 0, 9)} {
		refused(goal, "d1 has been failed over")
	}
	if got := movesText(rebalance(s)); got != "d2>d3 8192-16383" {
		t.Errorf("rebalanced by %s", got)
	}
	m := &state.Migration{Migration: view.Migration{Source: "d2", Target: "d3", Transferred: true}}
	if _, err := Force(s, m, false, true); err == nil || !strings.Contains(err.Error(), "remuda failover") {
		t.Errorf("got %v", err)
	}
}
