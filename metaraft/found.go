package metaraft

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/hashicorp/raft"

	"github.com/remudadb/remuda/metaraft/internal/state"
	"github.com/remudadb/remuda/metaraft/view"
)

// verdict is what a new meta node makes of a round of greetings. With neither
// join nor founders, it goes on waiting.
type verdict struct {
	// join is the group that exists already.
	join charter
	// founders are the members of the group that this node is to found.
	founders []view.Node
	// fellows is what the node says in its next greetings.
	fellows []view.NodeID
	waiting string
}

// decide is the rule for founding a group. A group is founded only where nobody
// has state, since new nodes could outvote a survivor and roll it back; and only
// by the node with the lowest id, once every founder names the same fellows, so
// that no node is counted for two groups. existing is a cluster that the node has
// heard of in any other way.
func decide(own *greeting, others []greeting, existing view.ClusterID) (verdict, error) {
	var v verdict
	for i := range others {
		if theirs := others[i].Charter; v.join.Cluster == "" || theirs.replaces(v.join) {
			v.join = theirs
		}
	}
	switch {
	case v.join.Cluster != "":
		return v, nil
	case existing != "":
		return verdict{waiting: fmt.Sprintf("cluster %s exists already, and none of its meta nodes answers", existing)}, nil
	case own.Expect == 0:
		return verdict{waiting: "no meta node with a cluster answers; to form a new one, set --bootstrap-expect"}, nil
	}

	founders := []view.Node{own.Node}
	for i := range others {
		if others[i].Expect == own.Expect {
			founders = append(founders, others[i].Node)
		} else if others[i].Expect != 0 {
			return verdict{waiting: fmt.Sprintf("node %s has --bootstrap-expect %d, and this one %d", others[i].Node.Name, others[i].Expect, own.Expect)}, nil
		}
	}
	slices.SortFunc(founders, func(a, b view.Node) int { return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.ID, b.ID)) })
	for i := range founders {
		if i == 0 || founders[i].Name != founders[i-1].Name {
			v.fellows = append(v.fellows, founders[i].ID)
		} else if founders[i].ID == own.Node.ID {
			return v, fmt.Errorf("the name %s is taken by the node at %s: choose another --name", own.Node.Name, founders[i-1].Address)
		}
	}
	founders = slices.CompactFunc(founders, func(a, b view.Node) bool { return a.Name == b.Name })
	slices.Sort(v.fellows)
	v.waiting = fmt.Sprintf("%d of %d meta nodes have found each other", len(founders), own.Expect)
	agreed := !slices.ContainsFunc(v.fellows, func(id view.NodeID) bool {
		return id != own.Node.ID && !slices.Equal(greetingOf(others, id).Fellows, v.fellows)
	})
	if agreed && len(founders) >= own.Expect && len(founders) <= maxMetaNodes && v.fellows[0] == own.Node.ID {
		v.founders = founders
	}
	return v, nil
}

// enter returns the member's charter: the stored one, that of a group that it
// finds, or that of one that it founds.
func (g *Group) enter(ctx context.Context) (charter, error) {
	stored, err := g.loadCharter()
	_, last := g.storage.LastEntry()
	switch {
	case err != nil:
		return stored, err
	case stored.Cluster == "" && g.config.Cluster != "":
		return stored, fmt.Errorf("%s should hold the metadata of cluster %s, but is empty: restore it, or run remuda meta remove %s and join again with an empty --dir",
			g.config.Dir, g.config.Cluster, g.config.Self.Name)
	case last > 0 || g.config.Cluster != "":
		return stored, nil
	}

	var others []greeting
	var existing view.ClusterID
	for warnAt, wait := time.Now().Add(firstWarning), firstRetryPause; ; wait = min(2*wait, greetInterval) {
		seeds := g.config.Seeds(ctx)
		for _, m := range seeds {
			existing = cmp.Or(existing, m.Cluster)
		}
		others = g.canvass(ctx, seeds, others)
		v, err := decide(&greeting{Node: g.config.Self, Expect: g.config.Expect}, others, existing)
		switch {
		case err != nil:
			return charter{}, err
		case v.join.Cluster != "":
			return v.join, g.saveCharter(v.join)
		case v.founders != nil:
			return g.found(v.founders)
		case time.Now().After(warnAt):
			warnAt = time.Now().Add(warningInterval)
			g.config.Logger.Warn().Msg("waiting to form or join a cluster: " + v.waiting)
		}
		g.fellows.Store(&v.fellows)
		if !pause(ctx, wait) {
			return charter{}, ctx.Err()
		}
	}
}

// found stores a new group's first entries, which the other founders then get by
// replication. It takes one write: raft.BootstrapCluster takes two, and a crash
// between them leaves a member that can neither be elected nor bootstrapped again.
func (g *Group) found(founders []view.Node) (charter, error) {
	c := charter{Cluster: view.ClusterID(randomHex(16))}
	var voters raft.Configuration
	var register state.Register
	for i := range founders {
		voters.Servers = append(voters.Servers, voter(founders[i].ID))
		register.Applicants = append(register.Applicants, state.Applicant{Node: founders[i]})
	}
	logs := []*raft.Log{{Index: 1, Term: 1, Type: raft.LogConfiguration, Data: raft.EncodeConfiguration(voters)}}
	for i, command := range []state.Command{
		{Request: newRequestID(), Form: &state.Form{Cluster: c.Cluster, Seed: randomSeed()}},
		{Request: newRequestID(), Register: &register},
	} {
		data, err := state.CommandFormat.Seal(command)
		if err != nil {
			return c, err
		}
		logs = append(logs, &raft.Log{Index: uint64(i) + 2, Term: 1, Type: raft.LogCommand, Data: data})
	}
	if err := g.saveCharter(c); err != nil {
		return c, err
	}
	if err := g.storage.RaiseTerm(1); err != nil {
		return c, err
	}
	return c, g.storage.StoreLogs(logs)
}
