package gossip

import (
	"sync"

	"github.com/hashicorp/memberlist"
	"github.com/rs/zerolog"

	"github.com/remudadb/remuda/metaraft/view"
)

// Liveness is a hint. It lags by seconds, and a partition looks like a death.
type Liveness string

// The hints.
const (
	// Unknown is a node that has not been heard of since this one started.
	Unknown Liveness = ""
	Alive   Liveness = "alive"
	Dead    Liveness = "dead"
)

// roster knows where the members are and which are alive. It holds those of the
// map, and those that gossip has alive though the map does not list them.
type roster struct {
	logger zerolog.Logger

	mu      sync.Mutex
	members map[view.NodeID]*member
}

type member struct {
	// listed is the map's address, or empty. address is the one to dial: the map's
	// or the member's own word, whichever changed last. So a node that moves is
	// found while the meta nodes are down.
	listed, address string
	retired         bool
	liveness        Liveness
}

// list takes in a map, and reports whether it has a new member or address.
func (r *roster) list(m *view.Map) (changed bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	before := r.members
	r.members = make(map[view.NodeID]*member, len(m.Nodes))
	for i := range m.Nodes {
		node := &m.Nodes[i]
		entry := before[node.ID]
		if entry == nil {
			entry = &member{}
		}
		if entry.listed != node.PeerAddress {
			entry.listed, entry.address, changed = node.PeerAddress, node.PeerAddress, true
		}
		entry.retired, r.members[node.ID] = node.Standing.Gone(), entry
	}
	for id, entry := range before {
		if r.members[id] == nil && entry.liveness == Alive {
			entry.listed, r.members[id] = "", entry
		}
	}
	return changed
}

// absent returns the members of the map that should be alive, and seem not to be.
func (r *roster) absent() (ids []view.NodeID) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for id, entry := range r.members {
		if entry.liveness != Alive && !entry.retired {
			ids = append(ids, id)
		}
	}
	return ids
}

func (r *roster) find(id view.NodeID) member {
	r.mu.Lock()
	defer r.mu.Unlock()
	if entry := r.members[id]; entry != nil {
		return *entry
	}
	return member{}
}

func (r *roster) liveness(id view.NodeID) Liveness { return r.find(id).liveness }

// Memberlist makes the calls below under its own lock, so they must not call it.

func (r *roster) NotifyJoin(node *memberlist.Node) {
	r.mu.Lock()
	defer r.mu.Unlock()
	id, address := view.NodeID(node.Name), string(node.Meta)
	entry := r.members[id]
	if entry == nil {
		entry = &member{}
		r.members[id] = entry
	}
	if entry.liveness == Dead {
		r.logger.Info().Str("address", address).Msg("gossip hears from a node again")
	}
	if entry.liveness = Alive; view.ValidateAddress(address) == nil {
		entry.address = address
	}
}

func (r *roster) NotifyUpdate(node *memberlist.Node) { r.NotifyJoin(node) }

func (r *roster) NotifyLeave(node *memberlist.Node) {
	r.mu.Lock()
	defer r.mu.Unlock()
	id := view.NodeID(node.Name)
	entry := r.members[id]
	if entry == nil || entry.listed == "" {
		delete(r.members, id)
		return
	}
	if !entry.retired {
		r.logger.Warn().Str("address", entry.address).Msg("gossip has lost touch with a node")
	}
	// The word that it gave may have been that of an earlier run.
	entry.liveness, entry.address = Dead, entry.listed
}
