package control

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/remudadb/remuda/metaraft/internal/state"
	"github.com/remudadb/remuda/metaraft/view"
)

// cluster returns a state with a meta node, and data nodes d1, d2 and so on that own the given slots.
func cluster(t *testing.T, slots ...string) *state.State {
	t.Helper()
	s := &state.State{Cluster: "ours", LastLog: view.LogID(len(slots))}
	for i, text := range slots {
		name := fmt.Sprint("d", i+1)
		member := state.Member{Node: view.Node{ID: view.NodeID(name), Name: name, Role: view.Data, View: view.View{Number: 1}}}
		if err := member.View.Slots.UnmarshalText([]byte(text)); err != nil {
			t.Fatal(err)
		}
		s.Members = append(s.Members, member)
	}
	s.Members = append(s.Members, state.Member{Node: view.Node{ID: "m1", Name: "m1", Role: view.Meta}})
	return s
}

func movesText(moves []state.Move) string {
	var parts []string
	for _, move := range moves {
		parts = append(parts, fmt.Sprintf("%s>%s %s", move.Source, move.Target, move.Slots))
	}
	return strings.Join(parts, "; ")
}

func out(name string) state.Goal { return state.Goal{Kind: state.ScaleOut, Node: name} }
func in(name string) state.Goal  { return state.Goal{Kind: state.ScaleIn, Node: name} }

func slotsTo(from, to string, first, last view.Slot) state.Goal {
	return state.Goal{Kind: state.Migrate, From: from, To: to, Slots: view.SlotRange(first, last)}
}

func fraction(part float64) state.Goal {
	return state.Goal{Kind: state.Migrate, From: "d1", To: "d2", Fraction: part}
}

var even = state.Goal{Kind: state.Rebalance}

func TestPlans(t *testing.T) {
	const all, low, high = "0-16383", "0-8191", "8192-16383"
	for _, c := range []struct {
		slots []string
		goal  state.Goal
		want  string
	}{
		{[]string{all, "", ""}, out("d2"), "d1>d2 8192-16383"},
		{[]string{low, high, ""}, out("d3"), "d1>d3 5461-8191; d2>d3 8192-10921"},
		{[]string{low, high}, out("d2"), ""},
		{[]string{"0-5460", "10922-16383", "5461-10921"}, in("d3"), "d3>d1 5461-8191; d3>d2 8192-10921"},
		{[]string{all, "", ""}, even, "d1>d2 10923-16383; d1>d3 5462-10922"},
		{[]string{"0-5460", "5461-10921", "10922-16383"}, even, ""},
		{[]string{all, ""}, fraction(0.1), "d1>d2 14746-16383"},
		{[]string{high, low}, fraction(1e-9), "d1>d2 8192"},
		{[]string{"0-99,200,300-16383", "", "100-199,201-299"}, fraction(0.001), "d1>d2 85-99,200"},
		{[]string{"", all}, fraction(1), ""},
		{[]string{low, high}, slotsTo("d1", "d2", 8000, 9000), "d1>d2 8000-8191"},
		{[]string{low, high}, slotsTo("d1", "d2", 9000, 9001), ""},

		{[]string{low, high, ""}, slotsTo("d1", "d3", 8000, 9000), "node d1 does not own slots 8192-9000"},
		{[]string{all}, in("d1"), "node d1 is the only active data node"},
		{[]string{all}, out("d7"), `no node is named "d7"`},
		{[]string{all}, out("m1"), "m1 is a meta node"},
		{[]string{all}, slotsTo("d1", "d1", 0, 0), "the source and the target must differ"},
		{[]string{all, ""}, fraction(0), "name either"},
		{[]string{all, ""}, fraction(math.NaN()), "the fraction must be"},
		{[]string{all}, state.Goal{Kind: state.Rebalance, Node: "d1"}, "the request has a field"},
		{[]string{all}, state.Goal{Kind: "grow"}, `"grow" is not`},
	} {
		decision, err := Decide(cluster(t, c.slots...), "r", &c.goal)
		var got string
		if err != nil {
			got = err.Error()
		} else if decision.Begin != nil {
			got = movesText(decision.Begin.Moves)
		}
		if got != c.want && (err == nil || c.want == "" || !strings.HasPrefix(got, c.want)) {
			t.Errorf("%s of %q: got %q, want %q", c.goal, c.slots, got, c.want)
		}
	}
}

func TestRebalancingScatteredSlotsMovesTheFewest(t *testing.T) {
	for seed := range uint64(20) {
		random := rand.New(rand.NewPCG(seed, 0))
		nodes := 2 + random.IntN(6)
		s := cluster(t, make([]string, nodes)...)
		for slot := range view.Slot(view.Slots) {
			s.Members[min(random.IntN(nodes), random.IntN(nodes))].View.Slots.Add(slot)
		}
		// All that is over the larger share must move, and one more of each that may not keep that share.
		fewest, over := 0, 0
		for i := range nodes {
			if surplus := s.Members[i].View.Slots.Len() - view.Slots/nodes; surplus > 0 {
				fewest, over = fewest+surplus, over+1
			}
		}
		fewest -= min(over, view.Slots%nodes)
		w := &world{T: t, s: s}
		w.ask(even)
		w.finish()
		var counts []int
		for i := range nodes {
			counts = append(counts, w.s.Members[i].View.Slots.Len())
		}
		if moved := w.s.LatestPlan().Moved; moved != fewest || slices.Max(counts)-slices.Min(counts) > 1 {
			t.Errorf("seed %d: moved %d for %v, and %d would do", seed, moved, counts, fewest)
		}
	}
}

func TestARepeatedRequestFollowsOrFindsNothingToDo(t *testing.T) {
	for _, goal := range []state.Goal{out("d2"), in("d1"), even, fraction(0.1), slotsTo("d1", "d2", 0, 999)} {
		w := &world{T: t, s: cluster(t, "0-16383", "")}
		w.ask(goal)
		if decision, err := Decide(w.s, "second", &goal); err != nil || decision.Follow == nil {
			t.Errorf("%s, meanwhile: %+v, %v", goal, decision, err)
		}
		if _, err := Decide(w.s, "other", new(in("d2"))); err == nil || !strings.Contains(err.Error(), fmt.Sprintf("plan 1 (%s) is still running", goal)) {
			t.Errorf("another goal during %s: %v", goal, err)
		}
		w.finish()
		if decision, err := Decide(w.s, "third", &goal); err != nil || decision != (Decision{}) {
			t.Errorf("%s, afterwards: %+v, %v", goal, decision, err)
		}
		if decision, _ := Decide(w.s, w.s.Plans[0].Request, &goal); decision.Follow == nil {
			t.Errorf("%s: a retry does not find its plan", goal)
		}
	}
}

func TestStepsAreSmallAndDisjoint(t *testing.T) {
	s := cluster(t, "0-8191", "8192-16383", "", "")
	first := func() string {
		decision, _ := Decide(s, "r", &even)
		return movesText(decision.Begin.Steps)
	}
	if got := first(); got != "d1>d3 4096-4351; d2>d4 12288-12543" {
		t.Error(got)
	}
	s.Members[0].CommitsOff, s.Members[3].CommitsOff = true, true
	if got := first(); got != "d1>d3 4096-8191; d2>d4 12288-16383" {
		t.Error("with commits off:", got)
	}
}
