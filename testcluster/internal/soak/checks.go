package soak

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/remudadb/remuda/dataplane"
	"github.com/remudadb/remuda/metaraft/view"
	"github.com/remudadb/remuda/node"
)

// memoryBytes is each data node's budget.
const memoryBytes = dataplane.MinMemory

// checkMap wants each slot to have one owner, and a version to have one meaning.
func checkMap(m, other *view.Map) error {
	var owned view.SlotSet
	claims := 0
	for i := range m.Nodes {
		slots := &m.Nodes[i].View.Slots
		owned, claims = owned.Union(slots), claims+slots.Len()
	}
	if claims != view.Slots || owned.Len() != view.Slots {
		return fmt.Errorf("map %d has %d claims to %d slots: %+v", m.Version, claims, owned.Len(), m)
	}
	if other != nil && other.Version == m.Version && !reflect.DeepEqual(other, m) {
		return fmt.Errorf("two maps have version %d: %+v and %+v", m.Version, other, m)
	}
	return nil
}

// claim is a node's own map, as it has told it.
type claim struct {
	host host
	*view.Map
}

// slots returns what the map gives to its teller.
func (c claim) slots() (slots view.SlotSet) {
	for i := range c.Nodes {
		if n := &c.Nodes[i]; n.Name == string(c.host) && n.Standing != view.Failed {
			slots = n.View.Slots
		}
	}
	return slots
}

// disputed returns a slot that both nodes take for their own, if c has the newer map.
func (c claim) disputed(older claim) (slot view.Slot, ok bool) {
	if c.host == older.host || c.Version <= older.Version {
		return 0, false
	}
	ours, theirs := c.slots(), older.slots()
	for first, last := range theirs.Ranges() {
		for slot = first; slot <= last; slot++ {
			if ours.Has(slot) {
				return slot, true
			}
		}
	}
	return 0, false
}

// checkOwners takes the map by which one node served a slot, and the map that
// another had after it served that slot later still. The slot may have come to
// the second again, but only by a newer map.
func checkOwners(slot view.Slot, first, second claim) error {
	if second.Version < first.Version {
		return fmt.Errorf("slot %d has two owners: %s served it by map %d, and then %s by map %d", slot, first.host, first.Version, second.host, second.Version)
	}
	return nil
}

func checkMemory(peak int64) error {
	if peak > memoryBytes {
		return fmt.Errorf("a data node has had %d KiB resident, with a budget of %d KiB", peak>>10, memoryBytes>>10)
	}
	return nil
}

// checkSettled says what a cluster without faults has yet to finish or to heal.
func checkSettled(s *node.Status) error {
	var errs []error
	object := func(wrong bool, format string, args ...any) {
		if wrong {
			errs = append(errs, fmt.Errorf(format, args...))
		}
	}
	object(s.SlotsServed != view.Slots, "%d slots are served", s.SlotsServed)
	object(len(s.Migrations) > 0, "migrations are under way: %+v", s.Migrations)
	object(len(s.Adoptions) > 0, "adoptions are under way: %+v", s.Adoptions)
	object(s.Plan != nil, "a plan is under way: %+v", s.Plan)
	for _, log := range s.Logs {
		object(log.State == view.LogRevoked, "log %d is not closed", log.ID)
	}
	leaders, present := 0, map[host]bool{}
	for i := range s.Nodes {
		r := &s.Nodes[i]
		if present[host(r.Name)] = present[host(r.Name)] || r.Standing != view.Failed; r.Leader {
			leaders++
		}
		if !r.Standing.Gone() {
			object(r.State != dataplane.Serving || r.Standing != view.Active, "%s is %s %s", r.Name, r.State, r.Standing)
			object(r.Unleased(), "%s has no lease", r.Name)
			object(r.Trouble != "", "%s has trouble: %s", r.Name, r.Trouble)
			object(r.Migration != nil, "%s is in %+v", r.Name, r.Migration)
		}
	}
	object(leaders != 1, "%d meta nodes lead", leaders)
	for _, h := range nodeHosts {
		object(!present[h], "%s is no member", h)
	}
	return errors.Join(errs...)
}

// checkCleanedUp says what a compaction of every node has left in the map.
func checkCleanedUp(m *view.Map) error {
	for _, log := range m.Logs {
		if log.State != view.LogOpen || len(log.Dependencies) > 0 {
			return fmt.Errorf("log %d is still %s, with the dependencies %+v", log.ID, log.State, log.Dependencies)
		}
	}
	return nil
}

// ending is how a node's process ended.
type ending struct {
	// code is negative after a signal.
	code      int
	lastWords string
	// asked says that a fault signalled it, and armed that it had failpoints.
	asked, armed bool
	diskFilled   bool
}

// lastWords returns a run's error, which a late line of its log may follow, or else its last line.
func lastWords(log string) (words string) {
	for line := range strings.Lines(log) {
		if !strings.HasPrefix(words, "remuda: ") {
			words = strings.TrimSpace(line)
		}
	}
	return words
}

// check passes only the ends that the manual gives a reason for.
func (e ending) check() error {
	says := func(text string) bool { return e.code == 1 && strings.Contains(e.lastWords, text) }
	switch {
	case e.asked && e.code <= 0,
		e.armed && e.code < 0,
		e.diskFilled && says("no space left on device"),
		// A node whose log is not yet in the tier does not wait for it.
		says("--shared: "):
		return nil
	}
	return fmt.Errorf("it has ended with code %d: %s", e.code, e.lastWords)
}

// checkEventful fails a run in which something that was wanted never happened.
func checkEventful(counts map[string]int64, wanted []string) error {
	if missing := slices.DeleteFunc(slices.Clone(wanted), func(what string) bool { return counts[what] > 0 }); len(missing) > 0 {
		return fmt.Errorf("the run proves too little, as it had none of these: %s", strings.Join(missing, ", "))
	}
	return nil
}
