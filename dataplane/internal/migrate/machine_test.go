package migrate

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/remudadb/remuda/metaraft/view"
)

// The simulation moves one slot to and fro between two nodes. Its data is a
// number that each write raises, and that is zero where a node has no copy.

var simulatedIDs = [2]view.NodeID{"a", "b"}

// simulatedMap is a map as far as that slot goes.
type simulatedMap struct {
	version   int
	owner     view.NodeID
	migration *view.Migration
}

type simulatedNode struct {
	id     view.NodeID
	stored simulatedMap
	state  state
	// A crash takes data back to committed.
	data, committed int
	// written is the last write made here that no crash has undone.
	written int
	// A node that was declared gone does nothing until it has a map as new as banned.
	banned int
}

func (n *simulatedNode) running() bool { return n.stored.version >= n.banned }

func (n *simulatedNode) serves() bool {
	return n.running() && n.stored.owner == n.id && !n.state.frozen
}

type simulatedReport struct {
	id     view.MigrationID
	report view.Report
}

type simulation struct {
	*rand.Rand
	// plant alters each state that the machine returns.
	plant func(state) state
	nodes [2]*simulatedNode
	// maps is all that there have been, and reports all that were sent: any may
	// arrive at any time, any number of times.
	maps    []simulatedMap
	reports []simulatedReport
	last    view.MigrationID
	writes  int
	// frozen is what the source held when it was last given up.
	frozen int
	seen   map[string]int
	err    error
}

func newSimulation(seed uint64, plant func(state) state, seen map[string]int) *simulation {
	first := simulatedMap{owner: simulatedIDs[0]}
	s := &simulation{Rand: rand.New(rand.NewPCG(seed, 1)), plant: plant, maps: []simulatedMap{first}, writes: 1, seen: seen}
	s.nodes[0] = &simulatedNode{id: simulatedIDs[0], stored: first, data: 1, committed: 1}
	s.nodes[1] = &simulatedNode{id: simulatedIDs[1], stored: first}
	return s
}

func (s *simulation) require(holds bool, broken string) {
	if !holds && s.err == nil {
		s.err = errors.New(broken)
	}
}

func (s *simulation) newest() simulatedMap { return s.maps[len(s.maps)-1] }

func (s *simulation) node(id view.NodeID) *simulatedNode {
	return s.nodes[slices.Index(simulatedIDs[:], id)]
}

func (s *simulation) other(n *simulatedNode) *simulatedNode {
	return s.nodes[1-slices.Index(s.nodes[:], n)]
}

func (s *simulation) publish(owner view.NodeID, m *view.Migration) {
	s.maps = append(s.maps, simulatedMap{len(s.maps), owner, m})
}

// lead starts a migration, or removes one that is over.
func (s *simulation) lead(start bool) {
	switch now := s.newest(); {
	case now.migration == nil && start:
		s.last++
		s.publish(now.owner, &view.Migration{ID: s.last, Source: now.owner, Target: s.other(s.node(now.owner)).id})
	case now.migration != nil && (now.migration.Cancelled || now.migration.SourceDone):
		s.seen[fmt.Sprint("cancelled: ", now.migration.Cancelled)]++
		s.publish(now.owner, nil)
	}
}

func (s *simulation) take(r simulatedReport) {
	now := s.newest()
	if now.migration == nil || now.migration.ID != r.id {
		return
	}
	before, after := *now.migration, now.migration.After(r.report)
	source, target := s.node(after.Source), s.node(after.Target)
	switch {
	case after == before:
		return
	case r.report == view.ReportTransfer:
		s.require(source.data == source.committed, "transferred before the source's commit")
		s.require(target.data == 0 && target.committed == 0, "transferred to a target with an old copy")
		now.owner, s.frozen, target.written = after.Target, source.data, 0
	case r.report == view.ReportTargetDone:
		s.require(target.committed >= s.frozen, "done before the target's commit")
	case r.report == view.ReportSourceDone:
		s.require(source.committed == 0, "done before the source has dropped its copy")
	}
	s.publish(now.owner, &after)
}

// force ends a transferred migration without one side, which may come back later.
func (s *simulation) force(gone *simulatedNode) {
	m := s.newest().migration
	if m == nil || !m.Transferred || gone.id == m.Target && m.TargetDone {
		return
	}
	survivor := s.other(gone)
	s.publish(survivor.id, nil)
	if gone.banned = s.newest().version; survivor.committed == 0 {
		s.require(gone.id == m.Source, "a copy was dropped before the target's commit")
		// The operator has accepted the loss: what is there now counts as all.
		s.deliver(survivor, s.newest())
		survivor.data, survivor.committed = max(survivor.data, 1), 1
	}
	s.seen[fmt.Sprint("forced without the source: ", gone.id == m.Source)]++
}

func (s *simulation) deliver(n *simulatedNode, m simulatedMap) {
	if m.version > n.stored.version {
		n.stored, n.state = m, s.plant(n.state.observe(m.migration, n.id, false))
	}
}

func (s *simulation) crash(n *simulatedNode) {
	s.seen[fmt.Sprint("crash: ", n.state.role, " ", n.state.phase)]++
	n.data, n.written = n.committed, min(n.written, n.committed)
	n.state = s.plant(state{}.observe(n.stored.migration, n.id, true))
}

// reclaim is safe at any time, as it is in a store.
func (s *simulation) reclaim(n *simulatedNode) {
	if n.stored.owner != n.id && !n.state.keeps() {
		n.data = 0
	}
}

// pull gives a target the source's copy, unless it has one.
func (s *simulation) pull(n *simulatedNode) bool {
	source := s.other(n)
	if n.data == 0 && source.running() && source.state.exports() && source.state.migration.ID == n.state.migration.ID {
		s.require(source.data == s.frozen, "the source's copy changed after the transfer")
		n.data = source.data
	}
	return n.data != 0
}

func (s *simulation) write(n *simulatedNode) {
	if n.serves() && (!n.state.receives() || s.pull(n)) {
		s.require(n.data != 0 && n.data >= n.written, "a node serves without the data")
		s.writes++
		n.data, n.written = s.writes, s.writes
	}
}

// perform does a node's task once, unless that fails.
func (s *simulation) perform(n *simulatedNode, outcome result) {
	if n.state.task == wait || !n.running() {
		return
	}
	id, other := n.state.migration.ID, s.other(n)
	switch task := n.state.task; {
	case task == report:
		// One that failed may still arrive.
		r := simulatedReport{id, n.state.report}
		if s.reports = append(s.reports, r); outcome == succeeded {
			s.take(r)
			before := n.state
			if s.deliver(n, s.newest()); n.state.migration.ID != id || n.state.task != task || n.state.report != before.report {
				return
			}
		}
	case outcome != succeeded, task == sample:
	case task == askTarget:
		if !other.running() || !other.state.ready() || other.state.migration.ID != id {
			outcome = failed
		}
	case task == receive && !s.pull(n):
		outcome = failed
	default:
		if task == reclaim {
			s.reclaim(n)
		}
		n.committed = n.data
	}
	n.state = s.plant(n.state.finish(outcome))
}

func (s *simulation) check() {
	now := s.newest()
	s.require(!s.nodes[0].serves() || !s.nodes[1].serves(), "two nodes serve the slot")
	holder := now.owner
	if m := now.migration; m != nil {
		s.require(now.owner == m.Target == m.Transferred && !(m.Transferred && m.Cancelled), "the map has the wrong owner")
		if !m.TargetDone {
			holder = m.Source
		}
	}
	s.require(s.node(holder).data != 0 && s.node(holder).committed != 0, "a copy was dropped before the target's commit")
}

func (s *simulation) stepWithFaults() {
	n := s.nodes[s.IntN(2)]
	switch roll := s.IntN(100); {
	case roll < 20 && n.state.task == report:
		s.perform(n, failed)
	case roll < 35:
		s.perform(n, succeeded)
	case roll < 41:
		s.perform(n, failed+result(s.IntN(2)))
	case roll < 63:
		s.deliver(n, s.maps[max(len(s.maps)-1-s.IntN(2)*s.IntN(4), 0)])
	case roll < 68 && len(s.reports) > 0:
		s.take(s.reports[max(len(s.reports)-1-s.IntN(5), 0)])
	case roll < 80:
		s.write(n)
	case roll < 84:
		s.reclaim(n)
	case roll < 86:
		n.committed = n.data
	case roll < 95:
		s.lead(true)
	case roll < 98:
		s.crash(n)
	case roll < 99:
		s.take(simulatedReport{s.last, view.ReportCancel})
	default:
		s.force(n)
	}
}

// calm runs without faults until no migration is left.
func (s *simulation) calm() {
	for range 12 {
		for _, n := range s.nodes {
			s.deliver(n, s.newest())
		}
		// The target goes first, as the source waits for it to be ready.
		source := s.nodes[0]
		if source.state.role != Source {
			source = s.other(source)
		}
		s.perform(s.other(source), succeeded)
		s.perform(source, succeeded)
		s.lead(false)
		s.check()
	}
	owner := s.node(s.newest().owner)
	s.require(s.newest().migration == nil && owner.state == state{} && owner.serves(), "a migration did not end")
}

func (s *simulation) run() error {
	for step := 0; step < 400 && s.err == nil; step++ {
		s.stepWithFaults()
		s.check()
	}
	s.calm()
	before := s.newest().owner
	s.lead(true)
	s.calm()
	s.require(s.newest().owner != before, "a migration did not end as it should without faults")
	return s.err
}

const simulatedSeeds = 400

func TestMachinesKeepOneOwnerAndEndThroughFaults(t *testing.T) {
	seen := map[string]int{}
	for seed := range uint64(simulatedSeeds) {
		if err := newSimulation(seed, func(s state) state { return s }, seen).run(); err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
	}
	for _, event := range []string{
		"cancelled: true", "cancelled: false", "forced without the source: true", "forced without the source: false",
		"crash: source sampling", "crash: source prepare", "crash: source transfer", "crash: source migrate", "crash: source complete",
		"crash: source cancel", "crash: target prepare", "crash: target receive", "crash: target complete",
	} {
		if seen[event] == 0 {
			t.Errorf("no run had %q", event)
		}
	}
}

func TestTheSimulationCatchesPlantedFaults(t *testing.T) {
	for _, c := range []struct {
		name, want string
		plant      func(*state)
	}{
		{"a restarted source thaws", "two nodes serve", func(s *state) { s.frozen = s.frozen && s.phase != Cancel }},
		{"the source does not commit", "before the source's commit", func(s *state) { skip(s, settle) }},
		{"the target does not commit", "before the target's commit", func(s *state) { skip(s, receive) }},
		{"the source does not ask", "an old copy", func(s *state) { skip(s, askTarget) }},
		{"the source drops too soon", "dropped before", func(s *state) {
			s.migration.TargetDone = s.migration.TargetDone || s.phase == Migrate
		}},
		{"the source never says that it is done", "did not end", func(s *state) {
			if s.report == view.ReportSourceDone {
				s.task = wait
			}
		}},
	} {
		t.Run(c.name, func(t *testing.T) {
			plant := func(s state) state {
				c.plant(&s)
				return s
			}
			for seed := range uint64(simulatedSeeds) {
				if err := newSimulation(seed, plant, map[string]int{}).run(); err != nil && strings.Contains(err.Error(), c.want) {
					return
				}
			}
			t.Errorf("no run ended with %q", c.want)
		})
	}
}

func skip(s *state, t task) {
	if s.task == t {
		*s = s.finish(succeeded)
	}
}
