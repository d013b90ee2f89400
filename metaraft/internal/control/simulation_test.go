package control

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/remudadb/remuda/metaraft/internal/state"
	"github.com/remudadb/remuda/metaraft/view"
)

// promisedRatio is what the busiest node must come within.
const promisedRatio = 1.15

// simulation is a cluster under load whose nodes count by sampling, with the real
// state machine and a Balancer, on a clock of its own.
type simulation struct {
	*testing.T
	s        *state.State
	balancer Balancer
	random   *rand.Rand
	now      time.Time
	sent     int

	// rates are the true ones. jitter varies each node's from one second to the next.
	rates  [view.Slots]float64
	jitter float64
	// saturation, unless zero, is the most that a node serves. Its clients then slow down.
	saturation float64
	keys       [view.Slots]int64
	capacity   map[view.NodeID]int64
	silent     map[view.NodeID]bool
	counts     map[view.NodeID]map[view.Slot]uint64
	// refusing has targets refuse their migrations.
	refusing bool

	findings Findings
	starts   []time.Time
	moved    int
	slowest  time.Duration
	left     map[view.Slot]departed
}

type departed struct {
	node view.NodeID
	at   time.Time
}

// simulate returns a cluster with automatic balancing on, whose owners have even ranges.
func simulate(t *testing.T, seed uint64, owners, empty int) *simulation {
	ranges := make([]string, owners+empty)
	for i := range owners {
		ranges[i] = fmt.Sprintf("%d-%d", i*view.Slots/owners, (i+1)*view.Slots/owners-1)
	}
	w := &simulation{
		T: t, s: cluster(t, ranges...), random: rand.New(rand.NewPCG(seed, 7)), now: time.Unix(1e9, 0), left: map[view.Slot]departed{},
		capacity: map[view.NodeID]int64{}, silent: map[view.NodeID]bool{}, counts: map[view.NodeID]map[view.Slot]uint64{},
	}
	for slot := range w.keys {
		w.keys[slot] = 1000
	}
	for _, member := range w.s.Members {
		w.capacity[member.ID], w.counts[member.ID] = 1e9, map[view.Slot]uint64{}
	}
	w.apply(state.Command{AutoBalance: new(true)})
	return w
}

func (w *simulation) apply(command state.Command) {
	w.Helper()
	w.sent++
	command.Request = state.RequestID(fmt.Sprint(w.sent))
	var answer state.Answer
	if w.s, answer = w.s.Apply(command); answer.Refusal != "" {
		w.Fatal(answer.Refusal)
	}
}

// spread adds load evenly to a range of slots.
func (w *simulation) spread(load float64, first, count int) {
	for i := range count {
		w.rates[first+i] += load / float64(count)
	}
}

// zipf adds load to a range of slots, with the ranks in random order.
func (w *simulation) zipf(load, skew float64, first, count int) {
	var sum float64
	for rank := range count {
		sum += math.Pow(float64(rank+1), -skew)
	}
	for rank, i := range w.random.Perm(count) {
		w.rates[first+i] += load * math.Pow(float64(rank+1), -skew) / sum
	}
}

func (w *simulation) poisson(mean float64) (n uint64) {
	if mean > 30 {
		return uint64(max(mean+math.Sqrt(mean)*w.random.NormFloat64()+0.5, 0))
	}
	for sum := w.random.ExpFloat64(); sum < mean; sum += w.random.ExpFloat64() {
		n++
	}
	return n
}

func eachSlot(slots *view.SlotSet, visit func(view.Slot)) {
	for first, last := range slots.Ranges() {
		for slot := first; slot <= last; slot++ {
			visit(slot)
		}
	}
}

// read lets a second pass.
func (w *simulation) read(owned [][]view.Slot) Reading {
	const group = 64
	w.now = w.now.Add(ReadingInterval)
	reading := Reading{}
	for i, slots := range owned {
		id, offered := w.s.Members[i].ID, 0.0
		for _, slot := range slots {
			offered += w.rates[slot]
		}
		scale := 1 + w.jitter*w.random.NormFloat64()
		if w.saturation > 0 {
			scale *= min(1, w.saturation/offered)
		}
		// A node's total is exact but for the clients' own noise. Only its split is sampled.
		draws, drawn := make([]uint64, len(slots)), 0.0
		for j, slot := range slots {
			draws[j] = w.poisson(scale * w.rates[slot] / group)
			drawn += float64(draws[j])
		}
		weight := float64(w.poisson(scale*offered)) / max(drawn, 1)
		load := &view.Load{Capacity: w.capacity[id]}
		for j, slot := range slots {
			w.counts[id][slot] += uint64(weight*float64(draws[j]) + w.random.Float64())
			load.Slots = append(load.Slots, view.SlotLoad{Slot: slot, Operations: w.counts[id][slot], Keys: w.keys[slot]})
		}
		if !w.silent[id] {
			reading[id] = Counts{load, w.now}
		}
	}
	return reading
}

// owned lists each data node's slots.
func (w *simulation) owned() [][]view.Slot {
	owned := make([][]view.Slot, len(w.s.Members)-1)
	for i := range owned {
		eachSlot(&w.s.Members[i].View.Slots, func(slot view.Slot) { owned[i] = append(owned[i], slot) })
	}
	return owned
}

// run lets the balancer work for some seconds, and returns how many plans it began.
func (w *simulation) run(seconds int) (plans int) {
	w.Helper()
	owned := w.owned()
	for range seconds {
		reading := w.read(owned)
		began := time.Now()
		begin, findings := w.balancer.Take(w.s, reading, w.now)
		if w.slowest = max(w.slowest, time.Since(began)); findings != nil {
			w.findings = *findings
		}
		if begin != nil {
			w.carryOut(begin)
			plans, owned = plans+1, w.owned()
		}
	}
	return plans
}

// carryOut checks a plan against the limits, and runs it to its end.
func (w *simulation) carryOut(begin *state.Begin) {
	w.Helper()
	if sealed, err := state.CommandFormat.Seal(state.Command{Begin: begin}); err != nil || len(sealed) > 256<<10 || len(begin.Moves) > 3*len(w.s.Members) {
		w.Fatalf("a plan has %d moves in %d bytes: %v", len(begin.Moves), len(sealed), err)
	}
	held := map[view.NodeID]int64{}
	for i := range begin.Moves {
		move := &begin.Moves[i]
		if held[move.Target] == 0 {
			eachSlot(&w.s.Member(move.Target).View.Slots, func(slot view.Slot) { held[move.Target] += w.keys[slot] })
		}
		eachSlot(&move.Slots, func(slot view.Slot) {
			if last := w.left[slot]; last.node == move.Target && w.now.Sub(last.at) < barTime {
				w.Fatalf("slot %d returns to %s after %v", slot, move.Target, w.now.Sub(last.at))
			}
			w.left[slot], w.moved = departed{move.Source, w.now}, w.moved+1
			held[move.Target] += w.keys[slot]
		})
		if w.silent[move.Target] || float64(held[move.Target]) > fullPart*float64(w.capacity[move.Target]) {
			w.Fatalf("%s is silent, or would have %d keys", move.Target, held[move.Target])
		}
	}
	w.starts = append(w.starts, w.now)
	w.apply(state.Command{Begin: begin})
	w.finish()
}

func (w *simulation) finish() {
	w.Helper()
	reports := []view.Report{view.ReportTransfer, view.ReportTargetDone, view.ReportSourceDone}
	if w.refusing {
		reports = []view.Report{view.ReportRefusal}
	}
	for w.s.UnderWay() != nil {
		for _, m := range slices.Clone(w.s.Migrations) {
			for _, report := range reports {
				w.apply(state.Command{Report: &state.Report{Migration: m.ID, Report: report}})
			}
		}
		w.apply(state.Command{Advance: advance(w.s, func(pair) bool { return true })})
	}
}

// loads returns each data node's true load, and their mean.
func (w *simulation) loads() (loads []float64, mean float64) {
	for _, slots := range w.owned() {
		var load float64
		for _, slot := range slots {
			load += w.rates[slot]
		}
		loads, mean = append(loads, load), mean+load
	}
	return loads, mean / float64(len(loads))
}

// settles checks that the balancer is done after some seconds and plans, and stays so.
func (w *simulation) settles(seconds, mostPlans int) {
	w.Helper()
	plans := w.run(seconds)
	loads, mean := w.loads()
	w.Logf("%d plans, %d slots moved in all, busiest at %.3f of the mean, slowest decision %v", plans, w.moved, slices.Max(loads)/mean, w.slowest)
	// The bound is for a planner gone quadratic, and leaves room for a busy machine and the race detector.
	if later := w.run(2 * mostStreak); plans > mostPlans || later > 0 || w.slowest > 5*time.Second {
		w.Fatalf("%d plans, then %d more; the slowest decision took %v: %+v", plans, later, w.slowest, w.findings)
	}
}

// even checks that each node is within the promise, or has little but one slot.
func (w *simulation) even() {
	w.Helper()
	loads, mean := w.loads()
	for i, slots := range w.owned() {
		var hottest float64
		for _, slot := range slots {
			hottest = max(hottest, w.rates[slot])
		}
		if loads[i] > promisedRatio*mean && loads[i] > 1.05*hottest {
			w.Errorf("d%d has %.3f times the mean, and its hottest slot %.3f: %+v", i+1, loads[i]/mean, hottest/mean, w.findings)
		}
	}
}
