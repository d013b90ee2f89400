package view

import "slices"

// Adoption moves slots of a failed node to an heir, out of the shared tier. It
// is a migration whose source is a sealed log, and takes the same reports:
// ReportTransfer gives the heir the slots, ReportTargetDone ends it, and
// ReportRefusal, before the transfer, cuts it in two that need less memory.
type Adoption struct {
	// ID is of the same series as those of migrations.
	ID MigrationID `json:"id"`
	// Source is the failed node that owns the slots until they are transferred.
	Source NodeID  `json:"source"`
	Heir   NodeID  `json:"heir"`
	Slots  SlotSet `json:"slots"`
	// Logs hold the records, the newest first. All but the last are of nodes that
	// failed while the slots were still arriving. A newer one's entry wins.
	Logs []LogID `json:"logs"`
	// Transferred means that the heir serves the slots, while their records arrive.
	Transferred bool `json:"transferred"`
	// Merge marks an heir that was migrating the slots to the failed node. It lays
	// the logs over its own copy, and so the transfer ends the adoption.
	Merge bool `json:"merge"`
}

// AdoptionOf returns the adoption that a node is to carry out once it is in no
// migration, or nil. It has at most one that is transferred or a merge, and that comes first.
func (m *Map) AdoptionOf(id NodeID) (next *Adoption) {
	for i := range m.Adoptions {
		if a := &m.Adoptions[i]; a.Heir == id && (next == nil || a.Transferred || a.Merge) {
			next = a
		}
	}
	return next
}

// Adopts reports whether an adoption has yet to read a log.
func (m *Map) Adopts(log LogID) bool {
	return slices.ContainsFunc(m.Adoptions, func(a Adoption) bool { return slices.Contains(a.Logs, log) })
}
