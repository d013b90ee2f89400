package state

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/remudadb/remuda/metaraft/view"
)

// generationSpan is the number of map versions between two recoveries. Each
// recovery starts at the next multiple, which is above every version of the
// members that it replaces, even one that nobody could be asked for.
const generationSpan = 1_000_000_000_000

// Recovery is the kind of the plan that sees a lost group's migrations to their end.
const Recovery GoalKind = "recovery"

// Generation returns the number of recoveries before a map's version.
func Generation(version uint64) uint64 { return version / generationSpan }

// Recover returns the state of a new group whose only member is survivor. s is
// the survivor's snapshot, and log the commands after it, committed or not.
// newest is the newest map that any node knows, and so may have acted on.
//
// If the log passes through that map, nobody has seen what follows, and it is
// kept. If it stops short or goes another way, the map prevails.
func (s *State) Recover(log []Command, newest *view.Map, logs map[view.NodeID]view.LogID, survivor *view.Node) (*State, error) {
	for i := range log {
		next, _ := s.Apply(log[i])
		if s.Version < newest.Version && next.Version == newest.Version && !sameOwnership(next.Map(), newest) {
			break
		}
		s = next
	}
	if s.Cluster == "" || s.Cluster != newest.Cluster {
		return nil, fmt.Errorf("the survivor holds no metadata of cluster %.64q", newest.Cluster)
	}
	s = s.clone()
	if s.Version < newest.Version {
		s.adopt(newest, logs)
	}
	own := s.Member(survivor.ID)
	if own == nil {
		return nil, errors.New("the survivor is no longer a member of the cluster")
	}
	own.Node = *survivor
	s.Members = slices.DeleteFunc(s.Members, func(m Member) bool { return m.Role == view.Meta && m.ID != survivor.ID })
	s.Version = (Generation(max(s.Version, newest.Version)) + 1) * generationSpan
	return s, nil
}

// sameOwnership compares all but addresses, which a node corrects in its own map.
func sameOwnership(a, b *view.Map) bool {
	sameNode := func(x, y view.Node) bool {
		return x.ID == y.ID && x.View == y.View && x.Standing == y.Standing && x.Shared == y.Shared
	}
	return a.Tier == b.Tier && a.AutoBalance == b.AutoBalance && slices.Equal(a.Migrations, b.Migrations) && slices.EqualFunc(a.Nodes, b.Nodes, sameNode) &&
		slices.EqualFunc(a.Logs, b.Logs, sameLog) && slices.EqualFunc(a.Adoptions, b.Adoptions, sameAdoption)
}

// adopt takes all that a newer map holds. A map has no plans, so
// those that had not ended fail, and a new one winds the migrations up.
func (s *State) adopt(m *view.Map, logs map[view.NodeID]view.LogID) {
	members := make([]Member, len(m.Nodes))
	for i := range m.Nodes {
		members[i] = Member{Node: m.Nodes[i]}
		members[i].Log = cmp.Or(members[i].Log, logs[members[i].ID])
		if known := s.Member(m.Nodes[i].ID); known != nil && members[i].Log == 0 {
			members[i].Log = known.Log
		}
		// Log ids follow the order of admission. A node refuses a wrong one.
		if members[i].Role == view.Data && members[i].Log == 0 {
			members[i].Log = s.LastLog + 1
		}
		s.LastLog = max(s.LastLog, members[i].Log)
	}
	// A node that may have served again since has later points than these, which would have writes replayed twice.
	s.Legacies = slices.DeleteFunc(s.Legacies, func(l Legacy) bool {
		known, now := s.Member(l.Node), m.Node(l.Node)
		return known != nil && (now == nil || now.View.Number != known.View.Number)
	})
	s.Members, s.AutoBalance = members, m.AutoBalance
	s.Tier, s.Logs, s.Adoptions = m.Tier, cloneLogs(m.Logs), slices.Clone(m.Adoptions)
	for i := range s.Logs {
		s.LastLog = max(s.LastLog, s.Logs[i].ID)
	}

	const reason = "the meta group was recovered, and lost track of the plan: repeat the command"
	for i := range s.Plans {
		if plan := &s.Plans[i]; !plan.State.Ended() {
			plan.State, plan.Reason, plan.Returns = Failed, reason, nil
		}
	}
	// No migration that came and went unseen may have its id used again. One
	// version starts fewer of them than there are nodes, and for each node at most
	// one adoption of each slot.
	perVersion := uint64(len(m.Nodes))
	if m.Tier != "" {
		perVersion *= view.Slots
	}
	s.LastMigration += view.MigrationID((m.Version - s.Version) % generationSpan * perVersion)
	for i := range s.Adoptions {
		s.LastMigration = max(s.LastMigration, s.Adoptions[i].ID)
	}
	s.Migrations = nil
	for _, migration := range m.Migrations {
		s.Migrations, s.LastMigration = append(s.Migrations, Migration{Migration: migration}), max(s.LastMigration, migration.ID)
	}
	if len(s.Migrations) > 0 {
		plan := Plan{ID: s.NextPlanID(), Goal: Goal{Kind: Recovery}, State: Running, First: m.Migrations[0].ID, Last: m.Migrations[len(m.Migrations)-1].ID}
		for i := range s.Plans {
			s.Plans[i].Last = min(s.Plans[i].Last, plan.First-1)
		}
		s.Plans = append(s.Plans[max(0, len(s.Plans)+1-RememberedPlans):], plan)
		s.stop(Failed, reason)
	}
}
