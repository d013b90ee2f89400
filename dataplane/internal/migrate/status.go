package migrate

import "github.com/remudadb/remuda/metaraft/view"

// Status is a node's part in a migration at one moment.
type Status struct {
	ID    view.MigrationID
	Role  Role
	Phase Phase
	// The figures count what a target has received since its process started.
	Progress           float64
	Keys, Bytes, Pulls int64
	Trouble            string
}

// Status returns nil outside migrations.
func (n *Node) Status() *Status {
	n.mu.Lock()
	defer n.mu.Unlock()
	s, r := n.state, n.run
	if s.role == "" {
		return nil
	}
	status := &Status{
		ID: s.migration.ID, Role: s.role, Phase: s.phase, Keys: r.keys.Load(), Bytes: r.bytes.Load(), Pulls: r.pulls.Load(),
		Progress: float64(r.positions.Load()>>16) / float64(s.migration.Slots.Len()<<16),
	}
	if s.phase == Complete {
		status.Progress = 1
	}
	if trouble := r.trouble.Load(); trouble != nil {
		status.Trouble = *trouble
	}
	return status
}
