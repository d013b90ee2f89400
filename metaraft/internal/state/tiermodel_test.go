package state

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/remudadb/remuda/metaraft/view"
)

// The model follows one slot in probeStride.
const probeStride = 1024

// entry is what an index may hold for a slot.
type entry struct {
	slot   view.Slot
	log    view.LogID
	offset view.Offset
}

// tierModel plays the data nodes of a cluster on a shared tier.
type tierModel struct {
	*script
	random  *rand.Rand
	entries []entry
	tails   map[view.LogID]view.Offset
	// history is for commands that come late, or again.
	history []Command
	nodes   int
}

func pickFrom[T any](m *tierModel, from []T) T { return from[m.random.IntN(len(from))] }

func (m *tierModel) send(command Command) {
	m.history = append(m.history, command)
	before, stored := m.State, m.stored(m.State)
	m.try(command)
	if !bytes.Equal(stored, m.stored(before)) {
		m.Fatal("a shared state was changed")
	}
	for i := range before.Logs {
		if now := m.Log(before.Logs[i].ID); now != nil && now.Floor() < before.Logs[i].Floor() {
			m.Fatalf("the floor fell from %+v to %+v", before.Logs[i], now)
		}
	}
	m.check()
}

// stored covers the slices that states and maps could share.
func (m *tierModel) stored(s *State) []byte {
	data := fmt.Append(nil, s.Logs)
	for i := range s.Adoptions {
		data = fmt.Append(data, s.Adoptions[i].ID, s.Adoptions[i].Transferred, s.Adoptions[i].Logs)
	}
	return data
}

func (m *tierModel) check() {
	var owned, adopted view.SlotSet
	for i := range m.Members {
		member := &m.Members[i]
		if fresh := member.View.Slots.Without(&owned); fresh != member.View.Slots {
			m.Fatalf("%s shares a slot", member.Name)
		}
		owned = owned.Union(&member.View.Slots)
	}
	for i := range m.Adoptions {
		a := &m.Adoptions[i]
		owner := m.Member(a.Source)
		if a.Transferred {
			owner = m.Member(a.Heir)
		}
		if a.Slots.Len() == 0 || a.Slots.Without(&adopted) != a.Slots || !owner.View.Slots.Covers(&a.Slots) || m.Member(a.Heir).Standing != view.Active ||
			(a.Transferred || a.Merge) && m.occupied(a.Heir, a.ID) || slices.ContainsFunc(a.Logs, func(id view.LogID) bool { return m.Log(id) == nil }) {
			m.Fatalf("adoption %+v", a)
		}
		adopted = adopted.Union(&a.Slots)
	}
	for i := range m.Members {
		if member := &m.Members[i]; owned.Len() != view.Slots || member.Standing.Gone() && !adopted.Covers(&member.View.Slots) {
			m.Fatalf("a slot has no owner, or %s has one that nobody adopts", member.Name)
		}
	}
	for _, e := range m.entries {
		holder, _ := m.holder(e.slot)
		log := m.Log(e.log)
		if log == nil {
			m.Fatalf("the log of %+v was dropped", e)
		}
		own := log.Node == holder.ID && e.offset >= log.Begin
		if d := log.Dependency(holder.ID); !own && (d == nil || e.offset < d.From || e.offset >= d.To) {
			m.Fatalf("%s may hold %+v, and the log is %+v", holder.Name, e, log)
		}
	}
}

// holder returns who has or will get a slot's entries, and whether its index shows them all.
func (m *tierModel) holder(slot view.Slot) (member *Member, complete bool) {
	for i := range m.Adoptions {
		if m.Adoptions[i].Slots.Has(slot) {
			return m.Member(m.Adoptions[i].Heir), false
		}
	}
	arriving := slices.ContainsFunc(m.Migrations, func(g Migration) bool { return g.Slots.Has(slot) && g.Transferred && !g.TargetDone })
	return m.find(func(o *Member) bool { return o.View.Slots.Has(slot) }), !arriving
}

func (m *tierModel) appendTo(log view.LogID, slot view.Slot) entry {
	m.tails[log] += 8
	return entry{slot, log, m.tails[log] - 8}
}

func (m *tierModel) write() {
	slot := view.Slot(m.random.IntN(view.Slots/probeStride) * probeStride)
	if owner := m.find(func(o *Member) bool { return o.View.Slots.Has(slot) }); owner.Serves() {
		m.entries = append(m.entries, m.appendTo(owner.Log, slot))
	}
}

// compact copies what a node's index shows of a log, below end, to the tail of its own.
func (m *tierModel) compact(node *Member, log view.LogID, end view.Offset) {
	for i, e := range m.entries {
		if holder, complete := m.holder(e.slot); holder.ID == node.ID && complete && e.log == log && e.offset < end {
			m.entries[i] = m.appendTo(node.Log, e.slot)
		}
	}
}

func (m *tierModel) release(node *Member) {
	if !m.receives(node.ID) {
		end := view.Offset(m.random.Uint64N(uint64(m.tails[node.Log]) + 1))
		m.compact(node, node.Log, end)
		m.send(changing(view.ReleaseLog, node.ID, node.Log, end, 0))
	}
}

// vacate may be delayed, but for a node that is receiving: the state must ignore that one.
func (m *tierModel) vacate(node *Member, id view.LogID, delayed bool) {
	log := m.Log(id)
	d := log.Dependency(node.ID)
	if d == nil {
		return
	}
	end, receiving := min(d.To, log.Begin), m.receives(node.ID)
	m.compact(node, id, end)
	command := changing(view.VacateLog, node.ID, id, end, d.Since)
	if delayed && !receiving {
		m.history = append(m.history, command)
	} else if m.send(command); receiving {
		m.history = m.history[:len(m.history)-1]
	}
}

func (m *tierModel) stepMigration(g Migration) {
	switch source := m.Member(g.Source); {
	case g.Over():
		m.send(Command{Advance: &Advance{Remove: []view.MigrationID{g.ID}}})
	case g.TargetDone:
		m.send(reporting(g.ID, view.ReportSourceDone))
	case g.Transferred:
		m.send(reporting(g.ID, view.ReportTargetDone))
	default:
		m.send(changing(view.ShareLog, source.ID, source.Log, m.tails[source.Log], g.ID))
		m.send(reporting(g.ID, view.ReportTransfer))
	}
}

func (m *tierModel) stepAdoption(a view.Adoption) {
	if a.Transferred {
		m.send(reporting(a.ID, view.ReportTargetDone))
	} else {
		m.send(reporting(a.ID, view.ReportTransfer))
	}
}

func (m *tierModel) serving() (nodes []*Member) {
	for i := range m.Members {
		if m.Members[i].Serves() {
			nodes = append(nodes, &m.Members[i])
		}
	}
	return nodes
}

func (m *tierModel) fail(node, heir *Member) {
	// Those in the midst of a move make the hard cases.
	if busy := slices.DeleteFunc(m.serving(), func(o *Member) bool { return !m.occupied(o.ID, 0) }); len(busy) > 0 && m.random.IntN(4) > 0 {
		node = pickFrom(m, busy)
	}
	m.nodes++
	newcomer := sharedNode(m.nodes)
	if newcomer.Name = node.Name; m.random.IntN(2) == 0 {
		m.send(failing(node.ID, heir.ID, pickFrom(m, m.serving()).ID))
	} else {
		newcomer.Replace = node.ID
	}
	m.send(register("", newcomer))
}

func (m *tierModel) step() {
	node, other, log := pickFrom(m, m.serving()), pickFrom(m, m.serving()), pickFrom(m, m.Logs).ID
	switch roll := m.random.IntN(100); {
	case roll < 15:
		m.write()
	case roll < 18:
		m.fail(node, other)
	case roll < 24:
		m.release(node)
	case roll < 36:
		m.vacate(node, log, roll%2 == 0)
	case roll < 40:
		m.send(closing(node.ID, log, "points"))
		m.send(changing(view.DropLog, node.ID, log, 0, 0))
	case roll < 50 && len(m.history) > 0:
		m.send(pickFrom(m, m.history[max(0, len(m.history)-40):]))
	case roll < 53:
		m.send(reporting(m.LastMigration, view.ReportRefusal))
	case roll < 75 && len(m.Migrations) > 0:
		m.stepMigration(pickFrom(m, m.Migrations))
	case len(m.Adoptions) > 0:
		m.stepAdoption(pickFrom(m, m.Adoptions))
	case node.Standing == view.Leaving:
		m.send(Command{Retire: &Retire{Node: node.ID, View: node.View.Number}})
		m.send(m.plan(Goal{Kind: ScaleOut, Node: node.Name}))
	case roll < 60:
		m.send(m.plan(Goal{Kind: ScaleIn, Node: node.Name}, Move{node.ID, other.ID, node.View.Slots}))
	default:
		m.send(m.plan(migration, Move{node.ID, other.ID, Lowest(&node.View.Slots, 1+m.random.IntN(4*probeStride))}))
	}
}

// heal does all that is left to do, with no more failures.
func (m *tierModel) heal() {
	for round := 0; len(m.Migrations)+len(m.Adoptions) > 0; round++ {
		if round == 1000 {
			m.Fatalf("stuck with %+v", m.Map())
		}
		if len(m.Migrations) > 0 {
			m.stepMigration(m.Migrations[0])
		} else {
			m.stepAdoption(*m.Map().AdoptionOf(m.Adoptions[0].Heir))
		}
	}
	for _, node := range m.serving() {
		end := m.tails[node.Log]
		m.compact(node, node.Log, end)
		m.send(changing(view.ReleaseLog, node.ID, node.Log, end, 0))
	}
	for _, log := range m.Logs {
		for _, node := range m.serving() {
			m.vacate(node, log.ID, false)
		}
		m.send(closing(m.serving()[0].ID, log.ID, ""))
		m.send(changing(view.DropLog, m.serving()[0].ID, log.ID, 0, 0))
	}
	if m.UnderWay() != nil || len(m.Logs) != len(m.serving()) || len(m.Members) != 4 ||
		slices.ContainsFunc(m.Logs, func(l view.Log) bool { return len(l.Dependencies) > 0 }) {
		m.Fatalf("left with %+v", m.Map())
	}
}

func TestRandomFailuresLoseNoDependency(t *testing.T) {
	for seed := range uint64(40) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			m := &tierModel{script: newTierScript(t), random: rand.New(rand.NewPCG(seed, 1)), tails: map[view.LogID]view.Offset{}, nodes: 4}
			for range 400 {
				m.step()
			}
			m.heal()
		})
	}
}
