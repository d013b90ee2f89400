package state

import (
	"fmt"
	"slices"

	"github.com/remudadb/remuda/metaraft/view"
)

func (s *State) changeLog(change *view.LogChange) error {
	switch change.Kind {
	case view.ShareLog, view.ReleaseLog, view.VacateLog, view.CloseLog, view.DropLog:
	default:
		return fmt.Errorf("%.40q is not a change of a log", change.Kind)
	}
	if change.Offset > view.EndOfLog {
		return fmt.Errorf("offset %d lies beyond the end of any log", change.Offset)
	}
	if sender := s.Member(change.Node); sender == nil || !sender.Shared || sender.Standing == view.Failed {
		return nil
	}
	switch log := s.Log(change.Log); {
	case change.Kind == view.ShareLog:
		s.shareLog(change)
	case log == nil:
	case change.Kind == view.ReleaseLog && log.Node == change.Node:
		log.Begin = max(log.Begin, change.Offset)
	case change.Kind == view.VacateLog:
		s.vacateLog(log, change)
	case change.Kind == view.CloseLog && log.State == view.LogRevoked:
		// Points that don't fit make sessions expire. An open end would keep the log for good.
		log.State = view.LogClosed
		_ = s.bequeath(log.Node, change.Points)
	case change.Kind == view.DropLog && log.State == view.LogClosed && len(log.Dependencies) == 0 && !s.adopts(log.ID):
		s.Logs = slices.DeleteFunc(s.Logs, func(l view.Log) bool { return l.ID == change.Log })
	}
	return nil
}

func (s *State) shareLog(change *view.LogChange) {
	m := s.Migration(change.Migration)
	if m != nil && m.Source == change.Node && !m.Transferred && !m.Cancelled && s.Member(m.Target).Shared {
		m.Indirect, m.Reach = true, max(m.Reach, change.Offset)
	}
}

func (s *State) vacateLog(log *view.Log, change *view.LogChange) {
	d := log.Dependency(change.Node)
	if d == nil || d.Since != change.Migration || s.receives(change.Node) {
		return
	}
	if d.From = max(d.From, change.Offset); d.From >= d.To {
		release(log, change.Node)
	}
}

// receives reports whether entries may yet arrive at a node, which its index does not show.
func (s *State) receives(id view.NodeID) bool {
	return slices.ContainsFunc(s.Adoptions, func(a view.Adoption) bool { return a.Heir == id }) ||
		slices.ContainsFunc(s.Migrations, func(m Migration) bool { return m.Target == id && m.Transferred && !m.TargetDone })
}
