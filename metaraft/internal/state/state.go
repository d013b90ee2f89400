// Package state is the replicated state machine of the meta nodes. It is pure:
// no I/O, no clock and no randomness. What is random arrives inside commands.
package state

import (
	"fmt"
	"slices"

	"github.com/remudadb/remuda/metaraft/internal/sealed"
	"github.com/remudadb/remuda/metaraft/view"
)

const (
	// MaxNodes bounds the members of a cluster.
	MaxNodes = 1024
	// RememberedRequests is how many later commands a retry may trail its
	// first attempt by and still be recognised.
	RememberedRequests = 4096
)

// The stored forms. A change of fields or of meaning raises the version.
var (
	Format        = sealed.Format{Name: "cluster state", Version: 1}
	CommandFormat = sealed.Format{Name: "cluster command", Version: 1}
)

// State is all that the meta nodes agree on. The zero value is a cluster not
// yet formed. A State is never changed, so readers and snapshots share it.
type State struct {
	Cluster view.ClusterID `json:"cluster"`
	Seed    view.HashSeed  `json:"seed"`
	// Version is the map's: it rises whenever anything in the map changes.
	Version uint64   `json:"version"`
	Members []Member `json:"members"`
	// LastLog is the highest log id given out. None is given out twice.
	LastLog view.LogID `json:"last_log"`
	// Migrations are in order of id. LastMigration is the highest id given out.
	Migrations    []Migration      `json:"migrations"`
	LastMigration view.MigrationID `json:"last_migration"`
	// Plans holds the latest, oldest first. Only the last can be under way.
	Plans    []Plan   `json:"plans"`
	Legacies []Legacy `json:"legacies"`
	// AutoBalance is in the map too, from which a recovery can take it.
	AutoBalance bool `json:"auto_balance,omitempty"`
	// Tier is empty until a node has brought one, and so are Logs and Adoptions.
	Tier      view.TierID     `json:"tier,omitempty"`
	Logs      []view.Log      `json:"logs,omitempty"`
	Adoptions []view.Adoption `json:"adoptions,omitempty"`
	// Answers holds the outcomes of the latest commands, oldest first.
	Answers []Answer `json:"answers"`
}

// Member is a node of the cluster.
type Member struct{ view.Node }

// Serves reports whether the member is a data node that is not gone.
func (m *Member) Serves() bool { return m.Role == view.Data && !m.Standing.Gone() }

// Answer is the outcome of a command.
type Answer struct {
	Request RequestID `json:"request"`
	// Refusal says why the command had no effect. It is empty on success.
	Refusal string `json:"refusal,omitempty"`
	// NotMember marks the refusal of an applicant that is no longer a member.
	NotMember bool `json:"not_member,omitempty"`
}

// Member returns the member with the given id, or nil.
func (s *State) Member(id view.NodeID) *Member {
	return s.find(func(m *Member) bool { return m.ID == id })
}

// DataNode returns the data node with the given name.
func (s *State) DataNode(name string) (*Member, error) {
	member := s.Named(name)
	if member == nil {
		return nil, fmt.Errorf("no node is named %.64q: remuda status lists them", name)
	}
	if member.Role != view.Data {
		return nil, fmt.Errorf("%s is a meta node, and only data nodes have slots", name)
	}
	return member, nil
}

func (s *State) find(matches func(*Member) bool) *Member {
	for i := range s.Members {
		if matches(&s.Members[i]) {
			return &s.Members[i]
		}
	}
	return nil
}

// Map returns the part of the state that clients route by.
func (s *State) Map() *view.Map {
	m := &view.Map{Cluster: s.Cluster, Version: s.Version, AutoBalance: s.AutoBalance, Nodes: make([]view.Node, len(s.Members))}
	m.Tier, m.Logs, m.Adoptions = s.Tier, cloneLogs(s.Logs), append(m.Adoptions, s.Adoptions...)
	for i := range s.Members {
		m.Nodes[i] = s.Members[i].Node
	}
	for i := range s.Migrations {
		m.Migrations = append(m.Migrations, s.Migrations[i].Migration)
	}
	return m
}

// clone copies all that a command may change in place.
func (s *State) clone() *State {
	next := *s
	next.Members = slices.Clone(s.Members)
	next.Migrations, next.Plans, next.Legacies = slices.Clone(s.Migrations), slices.Clone(s.Plans), slices.Clone(s.Legacies)
	next.Logs, next.Adoptions = cloneLogs(s.Logs), slices.Clone(s.Adoptions)
	if plan := next.LatestPlan(); plan != nil {
		plan.Returns = slices.Clone(plan.Returns)
	}
	return &next
}
