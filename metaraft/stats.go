package metaraft

import "time"

// Stats is one member's view of Raft.
type Stats struct {
	// HasLeader says that the member knows of one, which may be itself.
	Leader, HasLeader               bool
	Term, CommitIndex, AppliedIndex uint64
	// LastContact is when it last heard from a leader: now if it leads, and zero if never.
	LastContact time.Time
}

// Stats returns zeros until Raft runs.
func (g *Group) Stats() Stats {
	if !g.running() {
		return Stats{}
	}
	stats := Stats{
		Leader: g.Leader(), HasLeader: g.leaderID() != "", LastContact: g.raft.LastContact(),
		Term: g.raft.CurrentTerm(), CommitIndex: g.raft.CommitIndex(), AppliedIndex: g.raft.AppliedIndex(),
	}
	if stats.Leader {
		stats.LastContact = time.Now()
	}
	return stats
}
