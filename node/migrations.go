package node

import (
	"github.com/remudadb/remuda/dataplane"
	"github.com/remudadb/remuda/metaraft/view"
)

// Migration is a migration under way, as the map and its two sides have it.
type Migration struct {
	ID         view.MigrationID `json:"id"`
	From       string           `json:"from"`
	To         string           `json:"to"`
	Slots      int              `json:"slots"`
	SlotRanges view.SlotSet     `json:"slot_ranges"`
	// Phase is the source's.
	Phase       string `json:"phase"`
	Transferred bool   `json:"transferred"`
	// Progress runs from 0 to 1.
	Progress float64 `json:"progress"`
	Trouble  string  `json:"trouble"`
}

func describeMigrations(m *view.Map, reports []Report) []Migration {
	described := make([]Migration, len(m.Migrations))
	for i := range m.Migrations {
		migration := &m.Migrations[i]
		described[i] = Migration{
			ID: migration.ID, From: nameOf(m, migration.Source), To: nameOf(m, migration.Target),
			Slots: migration.Slots.Len(), SlotRanges: migration.Slots, Phase: phaseByFlags(migration), Transferred: migration.Transferred,
		}
		if migration.TargetDone {
			described[i].Progress = 1
		}
		for j := range reports {
			if report := &reports[j]; report.ID == migration.Source || report.ID == migration.Target {
				described[i].hear(report, report.ID == migration.Source)
			}
		}
	}
	return described
}

// phaseByFlags is the earliest phase that the source can be in.
func phaseByFlags(m *view.Migration) string {
	switch {
	case m.Cancelled:
		return "cancel"
	case m.TargetDone:
		return "complete"
	case m.Transferred:
		return "migrate"
	}
	return "sampling"
}

// hear adds what one side says.
func (m *Migration) hear(report *Report, source bool) {
	if report.State != dataplane.Serving {
		m.Trouble = "node " + report.Name + " is " + string(report.State)
	}
	stats := report.Migration
	if stats == nil || stats.ID != m.ID {
		return
	}
	if m.Progress = max(m.Progress, stats.Progress); source {
		m.Phase = stats.Phase
	}
	if m.Trouble == "" && stats.Trouble != "" {
		m.Trouble = report.Name + ": " + stats.Trouble
	}
}
