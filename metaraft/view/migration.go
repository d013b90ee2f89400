package view

// MigrationID numbers a cluster's migrations, from one.
type MigrationID uint64

// Migration is the dependency between a source and a target while slots move.
//
// The slots are the source's until Transferred is set. The command that sets it
// also gives them to the target and raises both views, so a cancelled migration
// changes no view. Transferred and Cancelled exclude each other, TargetDone
// follows Transferred, and SourceDone follows TargetDone.
type Migration struct {
	ID     MigrationID `json:"id"`
	Source NodeID      `json:"source"`
	Target NodeID      `json:"target"`
	Slots  SlotSet     `json:"slots"`

	Transferred bool `json:"transferred"`
	Cancelled   bool `json:"cancelled"`
	// TargetDone means that the target holds all the records durably.
	TargetDone bool `json:"target_done"`
	// SourceDone means that the source has durably dropped its copy.
	SourceDone bool `json:"source_done"`

	// Indirect lets the source send entries in place of cold records: those in its
	// own log below Reach, and those in the logs that it depends on.
	Indirect bool   `json:"indirect,omitempty"`
	Reach    Offset `json:"reach,omitempty"`
}

// Report is what a data node tells the meta nodes of its migration.
type Report string

// The reports.
const (
	// ReportTransfer comes from a source that has frozen the slots and committed.
	ReportTransfer Report = "transfer"
	// ReportCancel gives up for now. ReportRefusal gives up because trying again won't help.
	ReportCancel  Report = "cancel"
	ReportRefusal Report = "refusal"

	ReportTargetDone Report = "target-done"
	ReportSourceDone Report = "source-done"
)

// After returns the migration once a report has been taken. A report that
// comes too late, too early or again changes nothing.
func (m Migration) After(report Report) Migration {
	switch report {
	case ReportTransfer:
		m.Transferred = !m.Cancelled
	case ReportCancel, ReportRefusal:
		m.Cancelled = !m.Transferred
	case ReportTargetDone:
		m.TargetDone = m.Transferred
	case ReportSourceDone:
		m.SourceDone = m.TargetDone
	}
	return m
}

// MigrationOf returns the migration that a node takes part in, or nil.
func (m *Map) MigrationOf(id NodeID) *Migration {
	for i := range m.Migrations {
		if m.Migrations[i].Source == id || m.Migrations[i].Target == id {
			return &m.Migrations[i]
		}
	}
	return nil
}
