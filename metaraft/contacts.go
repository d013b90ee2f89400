package metaraft

import (
	"slices"
	"sync"

	"github.com/remudadb/remuda/metaraft/view"
)

// maxContacts bounds the meta nodes whose addresses a member remembers.
const maxContacts = 64

// contacts holds what a member has learned of others' peer addresses outside
// Raft, which can record a new address only once it has a quorum again. They are
// hints: whoever answers at one must give the expected id.
type contacts struct {
	mu sync.Mutex
	// known has the contact heard from last at the end.
	known []contact
}

type contact struct {
	id view.NodeID
	// reached is where the node last answered, and claimed what it advertises.
	reached, claimed string
}

// note records the addresses that are not empty.
func (c *contacts) note(news contact) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if i := slices.IndexFunc(c.known, func(k contact) bool { return k.id == news.id }); i >= 0 {
		old := c.known[i]
		if news.claimed == "" {
			news.claimed = old.claimed
		}
		if news.reached == "" && news.claimed == old.claimed {
			news.reached = old.reached
		}
		c.known = slices.Delete(c.known, i, i+1)
	}
	c.known = append(c.known[max(0, len(c.known)+1-maxContacts):], news)
}

// addresses lists those of the contacts that match.
func (c *contacts) addresses(matches func(view.NodeID) bool) (addresses []string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, k := range c.known {
		if matches(k.id) {
			addresses = appendNew(addresses, k.reached, k.claimed)
		}
	}
	return addresses
}

// addressesOf lists where a member may be, the likeliest first.
func (g *Group) addressesOf(id view.NodeID) []string {
	addresses := g.contacts.addresses(func(known view.NodeID) bool { return known == id })
	current, _ := g.machine.current()
	if member := current.Member(id); member != nil {
		addresses = appendNew(addresses, member.PeerAddress)
	}
	return addresses
}

// PeerAddresses lists those of the meta nodes in maps, in order and each once.
func PeerAddresses(maps ...*view.Map) (addresses []string) {
	for _, m := range maps {
		for i := range m.Nodes {
			if m.Nodes[i].Role == view.Meta {
				addresses = appendNew(addresses, m.Nodes[i].PeerAddress)
			}
		}
	}
	return addresses
}

// appendNew appends the addresses that are neither empty nor in list.
func appendNew(list []string, addresses ...string) []string {
	for _, address := range addresses {
		if address != "" && !slices.Contains(list, address) {
			list = append(list, address)
		}
	}
	return list
}
