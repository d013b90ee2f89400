package metaraft

import (
	"cmp"
	"context"
	"fmt"

	"github.com/hashicorp/raft"

	"github.com/remudadb/remuda/metaraft/internal/state"
	"github.com/remudadb/remuda/metaraft/view"
)

// Recovery is what the nodes of a cluster remember of it. See [Config.Recovery].
type Recovery struct {
	// Newest is the newest map that any node knows.
	Newest *view.Map
	// Logs has the log of each data node that could be asked.
	Logs map[view.NodeID]view.LogID
}

// CheckRecovery says why the group must not be recovered from this member, with
// a [RefusedError], or returns nil.
func (g *Group) CheckRecovery(ctx context.Context) error {
	seeds := g.config.Seeds(ctx)
	others, own := g.canvass(ctx, seeds, g.canvass(ctx, seeds, nil)), g.greeting()
	alive, led := 1, own.HasLeader
	var ahead *greeting
	for i := range others {
		other := &others[i]
		if other.Charter.replaces(g.charter) {
			return &RefusedError{Reason: "the meta group has been recovered already, from " + other.Node.Name}
		}
		if other.Charter != g.charter {
			continue
		}
		// A member that lags may not know the voters that have a leader.
		if led = led || other.HasLeader; !g.isVoter(other.Node.ID) {
			continue
		}
		alive++
		// The ids break a tie, so that two survivors never both recover.
		if cmp.Or(cmp.Compare(other.LastTerm, own.LastTerm), cmp.Compare(other.LastIndex, own.LastIndex), cmp.Compare(other.Node.ID, own.Node.ID)) > 0 {
			ahead = other
		}
	}
	switch voters := len(g.voters()); {
	case own.LastIndex == 0:
		return &RefusedError{Reason: fmt.Sprintf("node %s holds no metadata", own.Node.Name)}
	case alive > voters/2:
		return &RefusedError{Reason: fmt.Sprintf("%d of %d meta nodes answer, which is a quorum: take out lost ones with remuda meta remove", alive, voters)}
	case led:
		return &RefusedError{Reason: "the meta group still has a leader: try again if it has just been lost"}
	case ahead != nil:
		return &RefusedError{Reason: fmt.Sprintf("node %s is the survivor to recover from", ahead.Node.Name)}
	}
	return nil
}

// rewrite makes this member the only one of the next generation, before Raft is
// started. Storing the snapshot is the one step that decides.
//
// raft.RecoverCluster would commit the whole log, whose tail may contradict what
// the lost members committed and data nodes acted on.
func (g *Group) rewrite(recovery *Recovery) error {
	base, first, err := g.storedState()
	if err != nil {
		return err
	}
	var commands []state.Command
	_, last := g.storage.LastEntry()
	for index := first + 1; index <= last; index++ {
		var log raft.Log
		if err := g.storage.GetLog(index, &log); err != nil {
			return err
		}
		if log.Type == raft.LogCommand {
			commands = append(commands, state.Command{})
			if err := state.CommandFormat.Open(log.Data, &commands[len(commands)-1]); err != nil {
				return err
			}
		}
	}
	recovered, err := base.Recover(commands, recovery.Newest, recovery.Logs, &g.config.Self)
	if err != nil {
		return err
	}
	data, err := state.Format.Seal(recovered)
	if err != nil {
		return err
	}
	return g.storage.Reset(data, raft.Configuration{Servers: []raft.Server{voter(g.config.Self.ID)}})
}

// storedState returns the state in the snapshot, and the index that it reaches.
func (g *Group) storedState() (*state.State, uint64, error) {
	stored := &state.State{}
	data, index := g.storage.Snapshot()
	if index == 0 {
		return stored, 0, nil
	}
	if err := state.Format.Open(data, stored); err != nil {
		return nil, 0, fmt.Errorf("%s: %w", g.config.Dir, err)
	}
	return stored, index, nil
}
