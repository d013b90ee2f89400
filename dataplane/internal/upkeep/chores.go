// Package upkeep looks after the logs in the shared tier, as the map asks of one
// node: it releases what the node has compacted, vacates what others have
// released, and deletes what nothing needs.
//
// Each chore is safe by any map, however old, and safe for several nodes to do
// at once. So nothing needs to record whose turn it is.
package upkeep

import (
	"slices"

	"github.com/remudadb/remuda/metaraft/view"
)

// deleter returns the node that deletes a log's objects: its own while it is open,
// and else one of the living.
func deleter(m *view.Map, log *view.Log) view.NodeID {
	if log.State == view.LogOpen {
		return log.Node
	}
	var living []view.NodeID
	for i := range m.Nodes {
		if node := &m.Nodes[i]; node.Shared && node.Standing == view.Active {
			living = append(living, node.ID)
		}
	}
	if len(living) == 0 {
		return ""
	}
	return living[int(log.ID)%len(living)]
}

// vacancy is a range of a log that a node should no longer depend on.
type vacancy struct {
	log      view.LogID
	from, to view.Offset
	since    view.MigrationID
}

// nextVacancy returns a range that has been released, or with all set any that
// the node depends on. There is none while entries may still arrive.
func nextVacancy(m *view.Map, self view.NodeID, all bool) (vacancy, bool) {
	if migration := m.MigrationOf(self); m.AdoptionOf(self) != nil || migration != nil && migration.Target == self {
		return vacancy{}, false
	}
	for i := range m.Logs {
		log := &m.Logs[i]
		if d := log.Dependency(self); d != nil {
			v := vacancy{log.ID, d.From, d.To, d.Since}
			if !all {
				v.to = min(v.to, log.Begin)
			}
			if v.from < v.to {
				return v, true
			}
		}
	}
	return vacancy{}, false
}

// dropped reports whether a log was in the tier, and has since been forgotten.
// One that the map is too old to know of is not.
func dropped(m *view.Map, id view.LogID) bool {
	known := func(node view.Node) bool { return node.Log >= id }
	pending := func(node view.Node) bool { return node.Log == id && !node.Shared }
	return slices.ContainsFunc(m.Nodes, known) && m.Log(id) == nil && !slices.ContainsFunc(m.Nodes, pending)
}
