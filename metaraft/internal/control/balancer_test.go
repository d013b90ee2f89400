package control

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/remudadb/remuda/metaraft/internal/state"
	"github.com/remudadb/remuda/metaraft/view"
)

func seeded(t *testing.T, seeds uint64, owners, empty int, test func(*simulation)) {
	t.Parallel()
	for seed := range seeds {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) { test(simulate(t, seed, owners, empty)) })
	}
}

func (w *simulation) notes(want string) {
	w.Helper()
	if !strings.Contains(strings.Join(w.findings.Notes, "\n"), want) {
		w.Errorf("the findings are %+v, want %q", w.findings, want)
	}
}

func TestSimulatedLoadOnOneOfFour(t *testing.T) {
	for _, load := range []float64{2e3, 2e4, 2e5, 1e7} {
		for _, skew := range []float64{0, 0.99} {
			t.Run(fmt.Sprint(load, " skewed by ", skew), func(t *testing.T) {
				seeded(t, 2, 4, 0, func(w *simulation) {
					w.zipf(load, skew, 0, view.Slots/4)
					w.settles(28, 3)
					w.even()
				})
			})
		}
	}
}

func TestSimulatedZipfOn200Nodes(t *testing.T) {
	for _, skew := range []float64{0.6, 0.99} {
		t.Run(fmt.Sprint(skew), func(t *testing.T) {
			seeded(t, 2, 200, 0, func(w *simulation) {
				w.zipf(1e8, skew, 0, view.Slots)
				w.jitter = 0.02
				w.settles(30, 2)
				w.even()
			})
		})
	}
}

func TestSimulatedHotSpotsThatShiftOn200Nodes(t *testing.T) {
	seeded(t, 1, 200, 0, func(w *simulation) {
		for range 3 {
			clear(w.rates[:])
			w.spread(7e7, 0, view.Slots)
			w.spread(3e7, w.random.IntN(view.Slots-800), 800)
			w.settles(30, 2)
			w.even()
		}
	})
}

func TestSimulatedNoiseOn200NodesMovesNothing(t *testing.T) {
	for _, load := range []float64{1e4, 2e5, 1e8} {
		t.Run(fmt.Sprint(load), func(t *testing.T) {
			seeded(t, 1, 200, 0, func(w *simulation) {
				w.spread(load, 0, view.Slots)
				w.jitter = 0.06
				w.settles(60, 0)
			})
		})
	}
}

func TestSimulatedGiantSlotOn200Nodes(t *testing.T) {
	seeded(t, 2, 200, 0, func(w *simulation) {
		w.spread(5e7, 0, view.Slots)
		w.spread(2e7, 8000, 1000)
		w.rates[866] = 3e7
		w.settles(30, 2)
		if hot := w.findings.HotSlots; len(hot) != 1 || hot[0].Slot != 866 || hot[0].Owner != "d11" || hot[0].Share < 0.28 || hot[0].Share > 0.32 {
			t.Errorf("the hot slots are %+v", hot)
		}
		loads, _ := w.loads()
		if rest := slices.Max(slices.Delete(loads, 10, 11)) / (7e7 / 199); rest > promisedRatio || w.left[866].node != "" {
			t.Errorf("the other nodes are at up to %.2f, and the slot has left %q", rest, w.left[866].node)
		}
	})
}

func TestSimulatedTightMemoryOn200Nodes(t *testing.T) {
	seeded(t, 1, 200, 0, func(w *simulation) {
		// Each node has room for one or two more slots.
		for id := range w.capacity {
			w.capacity[id] = 98_000
		}
		w.spread(1e7, 0, view.Slots)
		w.spread(2e7, 0, 1600)
		before, _ := w.loads()
		w.settles(30, 2)
		w.notes("memory stops further moves")
		if after, _ := w.loads(); w.moved == 0 || slices.Max(after) > slices.Max(before) {
			t.Errorf("%d slots moved, and the peak went from %.0f to %.0f", w.moved, slices.Max(before), slices.Max(after))
		}
	})
}

func TestSimulatedNewcomerAmong200Nodes(t *testing.T) {
	seeded(t, 1, 199, 1, func(w *simulation) {
		w.spread(1e8, 0, view.Slots)
		w.settles(10, 1)
		if loads, mean := w.loads(); loads[199] < 0.9*mean || w.moved > 90 || w.s.LatestPlan().Goal.By != state.ByLoad {
			t.Errorf("it has %.2f of the mean, in %d slots", loads[199]/mean, w.moved)
		}
	})
}

func TestSimulatedClientsThatWaitForASaturatedNode(t *testing.T) {
	seeded(t, 2, 4, 0, func(w *simulation) {
		w.spread(1e6, 0, view.Slots)
		w.zipf(2.6e6, 0.5, 0, view.Slots/4)
		w.saturation = 1.2e6
		w.settles(40, 4)
		w.even()
	})
}

func TestIdleNewcomersGetSlotsAsFarAsTheyHaveMemory(t *testing.T) {
	w := simulate(t, 0, 1, 4)
	w.capacity["d3"], w.silent["d4"], w.s.Member("d5").Standing = 1e6, true, view.Retired
	w.settles(10, 1)
	var counts []int
	for _, slots := range w.owned() {
		counts = append(counts, len(slots))
	}
	if !slices.Equal(counts, []int{10073, 5461, 850, 0, 0}) {
		t.Error(counts)
	}
}

func TestHotSlotsWithFewKeysGoFirst(t *testing.T) {
	w := simulate(t, 0, 2, 0)
	w.spread(1e6, 0, 20)
	w.spread(1e4, 100, 1000)
	for slot := range 9 {
		w.keys[2*slot] = 1e6
	}
	w.settles(10, 1)
	w.even()
	if w.moved > 11 || slices.ContainsFunc(w.owned()[1], func(slot view.Slot) bool { return w.keys[slot] > 1000 }) {
		t.Error(movesText(w.s.LatestPlan().Moves))
	}
}

func TestSlotsThatCannotBeEvenAreLeftAlone(t *testing.T) {
	w := simulate(t, 0, 4, 0)
	w.spread(5e6, 0, 5)
	w.settles(10, 1)
	w.notes("in slots too large")
	if w.moved != 3 {
		t.Error(movesText(w.s.LatestPlan().Moves))
	}
}

func TestABurstMovesNothing(t *testing.T) {
	w := simulate(t, 0, 4, 0)
	for range 5 {
		w.spread(1e6, 0, 100)
		w.run(leastStreak - 1)
		clear(w.rates[:])
		w.run(1)
	}
	if w.moved > 0 {
		t.Error(w.moved)
	}
}

func TestSlotsDoNotReturnAtOnce(t *testing.T) {
	w := simulate(t, 0, 2, 0)
	w.spread(1e6, 0, 100)
	w.settles(10, 1)
	// Only what has moved is still hot.
	eachSlot(&w.s.Member("d1").View.Slots, func(slot view.Slot) { w.rates[slot] = 0 })
	w.settles(30, 0)
	w.notes("do not move back")
	w.settles(60, 1)
	w.even()
}

func TestFailedPlansAreTriedEverMoreRarely(t *testing.T) {
	w := simulate(t, 0, 4, 0)
	w.spread(1e6, 0, 100)
	w.refusing = true
	w.run(230)
	var gaps []time.Duration
	for i := range w.starts[1:] {
		gaps = append(gaps, w.starts[i+1].Sub(w.starts[i]))
	}
	if w.notes("waits for another"); fmt.Sprint(gaps) != "[31s 1m1s 2m1s]" {
		t.Error(gaps)
	}
}

func TestNothingStartsWhileSomethingElseIsGoingOn(t *testing.T) {
	w := simulate(t, 0, 4, 0)
	w.spread(1e6, 0, 100)
	w.silent["d3"] = true
	w.settles(1, 0)
	w.notes("no load is known of d3")
	clear(w.silent)

	w.s.Adoptions = []view.Adoption{{Source: "d4", Heir: "d3"}}
	w.settles(1, 0)
	w.s.Adoptions = nil

	decision, _ := Decide(w.s, "r", new(slotsTo("d1", "d2", 200, 200)))
	w.apply(state.Command{Begin: decision.Begin})
	w.settles(1, 0)
	w.finish()

	w.apply(state.Command{AutoBalance: new(false)})
	w.settles(1, 0)
	w.apply(state.Command{AutoBalance: new(true)})
	w.settles(leastStreak+1, 1)
	w.even()
}

func TestAnAutomaticPlanGivesWay(t *testing.T) {
	w := simulate(t, 0, 2, 0)
	automatic := func() *state.Begin {
		moves := []state.Move{{Source: "d1", Target: "d2", Slots: view.SlotRange(0, 999)}}
		return begin(w.s, "", &state.Goal{Kind: state.Rebalance, By: state.ByLoad, Automatic: true}, moves)
	}
	w.apply(state.Command{Begin: automatic()})
	w.apply(state.Command{Report: &state.Report{Migration: 1, Report: view.ReportTransfer}})
	decision, err := Decide(w.s, "r", new(in("d2")))
	if err != nil || decision.Yield != 1 {
		t.Fatal(decision, err)
	}
	w.apply(state.Command{Yield: &decision.Yield})
	if w.finish(); w.s.Plan(1).State != state.Cancelled || w.s.Plan(1).Moved != stepSlots {
		t.Errorf("%+v", w.s.Plan(1))
	}

	decision, _ = Decide(w.s, "r", &even)
	w.apply(state.Command{Begin: decision.Begin})
	w.apply(state.Command{Yield: &decision.Begin.ID})
	if w.finish(); w.s.Plan(2).State != state.Done {
		t.Error("an operator's plan gave way")
	}

	w.s = simulate(t, 0, 2, 0).s
	w.apply(state.Command{Begin: automatic()})
	w.apply(state.Command{AutoBalance: new(false)})
	w.finish()
	if _, answer := w.s.Apply(state.Command{Request: "late", Begin: automatic()}); w.s.Plan(1).Moved != 0 || answer.Refusal != "automatic balancing is off" {
		t.Error(w.s.Plan(1).State, answer)
	}
}

func TestARecoveryTakesTheSettingFromTheNewestMap(t *testing.T) {
	lagging := cluster(t, "0-16383")
	newest, _ := lagging.Apply(state.Command{Request: "r", AutoBalance: new(true)})
	if s, err := lagging.Recover(nil, newest.Map(), nil, &lagging.Member("m1").Node); err != nil || !s.AutoBalance {
		t.Error(err)
	}
}

func TestAnOperatorBalancesTheNodesThatAnswer(t *testing.T) {
	w := simulate(t, 0, 4, 0)
	w.zipf(1e6, 0.7, 0, view.Slots/4)
	w.silent["d4"] = true
	decide := func() (begin *state.Begin) {
		owned := w.owned()
		begin, w.findings = DecideByLoad(w.s, "r", [3]Reading{w.read(owned), w.read(owned), w.read(owned)})
		return begin
	}
	w.carryOut(decide())
	w.notes("no load is known of d4")
	if f := w.findings; f.Busiest != "d1" || f.Ratio < 2.99 || f.Expected > giveRatio {
		t.Errorf("%+v", f)
	}
	if decide() != nil || w.findings.Ratio > startRatio {
		t.Errorf("again: %+v", w.findings)
	}
}
