package metaraft

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/remudadb/remuda/metaraft/view"
)

// greetInterval lies between rounds of greetings, while a member has no leader.
const greetInterval = 100 * time.Millisecond

// greeting is what meta nodes tell each other of themselves. It needs no quorum,
// so it is how they find each other at first, and after their addresses change.
type greeting struct {
	Node view.Node `json:"node"`
	// Charter is zero until the node is in a group.
	Charter charter `json:"charter"`
	// Addresses are those of other meta nodes that it has heard from.
	Addresses []string `json:"addresses"`

	// Expect and Fellows come from a node that is ready to found a group: of how
	// many, and with whom. Fellows is sorted, and includes the node.
	Expect  int           `json:"expect"`
	Fellows []view.NodeID `json:"fellows"`

	// HasLeader, LastTerm and LastIndex come from a node that runs Raft.
	HasLeader bool   `json:"has_leader"`
	LastTerm  uint64 `json:"last_term"`
	LastIndex uint64 `json:"last_index"`
}

func (g *Group) greeting() greeting {
	own := greeting{Node: g.config.Self, Addresses: g.contacts.addresses(func(view.NodeID) bool { return true })}
	if g.running() {
		own.Charter, own.HasLeader = g.charter, g.leaderID() != ""
		own.LastTerm, own.LastIndex = g.storage.LastEntry()
	} else if fellows := g.fellows.Load(); fellows != nil {
		own.Expect, own.Fellows = g.config.Expect, *fellows
	}
	return own
}

func (g *Group) answerGreeting(_ context.Context, other greeting) (greeting, error) {
	if err := other.Node.Validate(); err != nil {
		return greeting{}, &RefusedError{Reason: err.Error()}
	}
	g.hear(&other, "")
	return g.greeting(), nil
}

// hear takes note of a node, which has answered at reached unless that is empty.
func (g *Group) hear(other *greeting, reached string) {
	g.yieldTo(other.Charter)
	foreign := g.running() && other.Charter.Cluster != "" && other.Charter != g.charter
	if !foreign && other.Node.ID != g.config.Self.ID {
		g.contacts.note(contact{id: other.Node.ID, reached: reached, claimed: other.Node.PeerAddress})
	}
}

// greet returns the greetings of the other nodes that answer at addresses, in
// their order and each once.
func (g *Group) greet(ctx context.Context, addresses []string) (others []greeting) {
	own, answers := g.greeting(), make([]*greeting, min(len(addresses), maxContacts))
	var calls sync.WaitGroup
	for i := range answers {
		calls.Go(func() {
			var answer greeting
			if g.peers.post(ctx, addresses[i], greetPath, silenceTime, own, &answer) == nil && answer.Node.Validate() == nil {
				g.hear(&answer, addresses[i])
				answers[i] = &answer
			}
		})
	}
	calls.Wait()
	for _, answer := range answers {
		if answer != nil && answer.Node.ID != own.Node.ID && greetingOf(others, answer.Node.ID) == nil {
			others = append(others, *answer)
		}
	}
	return others
}

func greetingOf(greetings []greeting, id view.NodeID) *greeting {
	if i := slices.IndexFunc(greetings, func(other greeting) bool { return other.Node.ID == id }); i >= 0 {
		return &greetings[i]
	}
	return nil
}

// canvass greets every meta node that seeds, this member or the last round know of.
func (g *Group) canvass(ctx context.Context, seeds []*view.Map, lastRound []greeting) []greeting {
	current, _ := g.machine.current()
	addresses := appendNew(PeerAddresses(append(seeds, current.Map())...), g.greeting().Addresses...)
	for i := range lastRound {
		if !g.running() || lastRound[i].Charter == g.charter {
			addresses = appendNew(addresses, lastRound[i].Addresses...)
		}
	}
	return g.greet(ctx, addresses)
}

// seekLeader canvasses once, and again whenever this member has no leader. A
// member that has moved has none, so all the others come to hear of it.
func (g *Group) seekLeader() {
	var others []greeting
	for first := true; g.life.Err() == nil; first = false {
		_, changed := g.leadership.current()
		if first || g.leaderID() == "" {
			others = g.canvass(g.life, g.config.Seeds(g.life), others)
			pause(g.life, greetInterval)
			continue
		}
		select {
		case <-changed:
		case <-g.life.Done():
		}
	}
}
