package metaraft

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/hashicorp/raft"

	"github.com/remudadb/remuda/metaraft/internal/state"
	"github.com/remudadb/remuda/metaraft/view"
)

const (
	// maxMetaNodes leaves a group of five room to add replacements first.
	maxMetaNodes = 7
	// enrolInterval lies between attempts to give a meta node its vote.
	enrolInterval = time.Second
	// dismissRounds bounds the rounds of greetings before a removal.
	dismissRounds = 3
)

// The state says who the meta nodes are, and Raft's configuration follows it: a
// node gets its vote after it is admitted, and loses it before it is removed.
// There are no members without a vote, since the log is short to catch up on.

func voter(id view.NodeID) raft.Server {
	return raft.Server{Suffrage: raft.Voter, ID: raft.ServerID(id), Address: raft.ServerAddress(id)}
}

func (g *Group) voters() (ids []view.NodeID) {
	for _, server := range g.raft.GetConfiguration().Configuration().Servers {
		ids = append(ids, view.NodeID(server.ID))
	}
	return ids
}

func (g *Group) isVoter(id view.NodeID) bool { return slices.Contains(g.voters(), id) }

// answering returns the greetings of those of ids that run Raft in this group.
func (g *Group) answering(ctx context.Context, ids ...view.NodeID) []greeting {
	var addresses []string
	for _, id := range ids {
		addresses = appendNew(addresses, g.addressesOf(id)...)
	}
	return slices.DeleteFunc(g.greet(ctx, addresses), func(other greeting) bool {
		return other.Charter != g.charter || !slices.Contains(ids, other.Node.ID)
	})
}

// register admits nodes, and gives those that are meta nodes their votes.
func (g *Group) register(ctx context.Context, command state.Command) (*Admission, error) {
	if command.Register == nil {
		return nil, &RefusedError{Reason: "the request names no applicants"}
	}
	release, err := g.tier.decideReplacements(ctx, command)
	defer release()
	if err != nil {
		return nil, err
	}
	var metas []view.NodeID
	for i := range command.Register.Applicants {
		if applicant := &command.Register.Applicants[i]; applicant.Role == view.Meta {
			metas = append(metas, applicant.ID)
		}
	}
	if len(metas) > 0 {
		g.changingVoters.Lock()
		defer g.changingVoters.Unlock()
		current, _ := g.machine.current()
		newcomers := slices.DeleteFunc(slices.Clone(metas), func(id view.NodeID) bool { return current.Member(id) != nil })
		if len(current.MetaNodes())+len(newcomers) > maxMetaNodes {
			return nil, &RefusedError{Reason: fmt.Sprintf("the cluster has its limit of %d meta nodes: remove one with remuda meta remove", maxMetaNodes)}
		}
	}
	if err := g.propose(command); err != nil {
		return nil, err
	}
	for _, id := range metas {
		if err := g.enrol(ctx, id); err != nil {
			return nil, err
		}
	}
	current, _ := g.machine.current()
	admission := &Admission{Seed: current.Seed, Map: current.Map(), Logs: map[view.NodeID]view.LogID{}}
	for i := range current.Members {
		admission.Logs[current.Members[i].ID] = current.Members[i].Log
	}
	return admission, nil
}

// enrol gives a member its vote. It must answer first: a vote counts at once, so
// one that can't be reached would cost a small group its quorum.
func (g *Group) enrol(ctx context.Context, id view.NodeID) error {
	current, _ := g.machine.current()
	member := current.Member(id)
	if member == nil || g.isVoter(id) {
		return nil
	}
	if len(g.answering(ctx, id)) == 0 {
		return fmt.Errorf("the leader can't reach node %s at %s: check its --peer-advertise", member.Name, member.PeerAddress)
	}
	server := voter(id)
	return g.await(g.raft.AddVoter(server.ID, server.Address, 0, raftTimeout))
}

// enrolAll finishes what an earlier leader left half done.
func (g *Group) enrolAll(ctx context.Context) {
	for {
		g.changingVoters.Lock()
		current, _ := g.machine.current()
		done := true
		for _, id := range current.MetaNodes() {
			done = g.enrol(ctx, id) == nil && done
		}
		g.changingVoters.Unlock()
		if done || !pause(ctx, enrolInterval) {
			return
		}
	}
}

func (g *Group) remove(ctx context.Context, command state.Command) (struct{}, error) {
	if command.RemoveMeta == nil {
		return struct{}{}, &RefusedError{Reason: "the request names no meta node"}
	}
	g.changingVoters.Lock()
	defer g.changingVoters.Unlock()
	current, _ := g.machine.current()
	// The state refuses what is not to be removed, and recognises a retry.
	if member, err := command.RemoveMeta.Target(current); err == nil && g.isVoter(member.ID) {
		if err := g.dismiss(ctx, &member.Node); err != nil {
			return struct{}{}, err
		}
	}
	return struct{}{}, g.propose(command)
}

// dismiss takes a member's vote, unless the rest would have no quorum.
func (g *Group) dismiss(ctx context.Context, member *view.Node) error {
	rest := slices.DeleteFunc(g.voters(), func(id view.NodeID) bool { return id == member.ID })
	self := member.ID == g.config.Self.ID
	var others []greeting
	alive := 0
	// A refusal is final, so one missed greeting must not cause it.
	for round := 0; round < dismissRounds && alive <= len(rest)/2; round++ {
		others = g.answering(ctx, rest...)
		if alive = len(others); !self {
			alive++
		}
	}
	if ctx.Err() != nil {
		return ctx.Err() // The lead was lost, which says nothing of the others.
	}
	if alive <= len(rest)/2 {
		return &RefusedError{Reason: fmt.Sprintf("without %s, only %d of %d meta nodes would answer, which is no quorum: remove or start those that are down first",
			member.Name, alive, len(rest))}
	}
	if !self {
		return g.await(g.raft.RemoveServer(raft.ServerID(member.ID), 0, raftTimeout))
	}
	// The client's retry goes to the heir.
	heir := voter(others[0].Node.ID)
	return errors.Join(errNotLeading, g.await(g.raft.LeadershipTransferToServer(heir.ID, heir.Address)))
}
