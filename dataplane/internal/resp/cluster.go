package resp

import (
	"cmp"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"

	"github.com/remudadb/remuda/metaraft/view"
)

func clusterCommands() []command {
	accept := func(c *call) { c.ok() }
	return []command{
		container("cluster", "Describes the cluster.",
			command{name: "cluster|slots", arity: 2, flags: loading, summary: "Returns each range of slots with its owner.", run: clusterSlots},
			command{name: "cluster|shards", arity: 2, flags: loading, summary: "Returns each data node with its slots.", run: clusterShards},
			command{name: "cluster|nodes", arity: 2, flags: loading, summary: "Returns a line for each data node.", run: clusterNodes},
			command{name: "cluster|info", arity: 2, flags: loading, summary: "Says whether all slots are served.", run: clusterInfo},
			command{name: "cluster|myid", arity: 2, flags: loading, summary: "Returns the node's id.", run: func(c *call) { c.text(string(c.client.server.config.Node)) }},
			command{name: "cluster|keyslot", arity: 3, flags: loading, syntax: "key", summary: "Returns a key's slot.", run: func(c *call) { c.int(int64(view.SlotOf(c.args[2]))) }},
			command{name: "cluster|countkeysinslot", arity: 3, syntax: "slot", summary: "Counts the node's keys in a slot.", run: countKeysInSlot},
			command{name: "cluster|getkeysinslot", arity: 4, syntax: "slot count", summary: "Lists the node's keys in a slot.", run: getKeysInSlot},
		),
		{name: "asking", arity: 1, flags: fast | loading, summary: "Does nothing, as no reply is ever ASK.", run: accept},
		{name: "readonly", arity: 1, flags: fast | loading, summary: "Does nothing, as there are no replicas.", run: accept},
		{name: "readwrite", arity: 1, flags: fast | loading, summary: "Does nothing, as there are no replicas.", run: accept},
	}
}

// endpoint is an address as clients want it: they split at the last colon, and don't expect brackets.
type endpoint struct {
	host string
	port int64
}

func splitAddress(address string) endpoint {
	// The map's addresses have been checked.
	host, digits, _ := net.SplitHostPort(address)
	port, _ := strconv.ParseInt(digits, 10, 64)
	return endpoint{host, port}
}

func (e endpoint) String() string { return e.host + ":" + strconv.FormatInt(e.port, 10) }

// shards returns the data nodes that clients may need. One that has failed is
// among them until its slots have an heir, since clients refuse a map with gaps.
func shards(m *view.Map) (nodes []*view.Node) {
	for i := range m.Nodes {
		if n := &m.Nodes[i]; n.Role == view.Data && (!n.Standing.Gone() || n.View.Slots.Len() > 0) {
			nodes = append(nodes, n)
		}
	}
	return nodes
}

// span is adjacent slots with one owner.
type span struct {
	first, last view.Slot
	owner       *view.Node
}

func spansOf(nodes ...*view.Node) (spans []span) {
	for _, n := range nodes {
		for first, last := range n.View.Slots.Ranges() {
			spans = append(spans, span{first, last, n})
		}
	}
	slices.SortFunc(spans, func(a, b span) int { return cmp.Compare(a.first, b.first) })
	return spans
}

func clusterSlots(c *call) {
	spans := spansOf(shards(c.client.server.cluster.Load())...)
	c.array(len(spans))
	for _, s := range spans {
		at := splitAddress(s.owner.Address)
		c.array(3)
		c.int(int64(s.first))
		c.int(int64(s.last))
		c.array(4)
		c.text(at.host)
		c.int(at.port)
		c.text(string(s.owner.ID))
		c.pairs(0)
	}
}

func clusterShards(c *call) {
	nodes := shards(c.client.server.cluster.Load())
	c.array(len(nodes))
	for _, n := range nodes {
		spans, at, health := spansOf(n), splitAddress(n.Address), "online"
		if n.Standing == view.Failed {
			health = "fail"
		}
		c.pairs(2)
		c.text("slots")
		c.array(2 * len(spans))
		for _, s := range spans {
			c.int(int64(s.first))
			c.int(int64(s.last))
		}
		c.text("nodes")
		c.array(1)
		c.pairs(7)
		c.texts("id", string(n.ID))
		c.field("port", at.port)
		c.texts("ip", at.host, "endpoint", at.host, "role", "master")
		c.field("replication-offset", 0)
		c.texts("health", health)
	}
}

func clusterNodes(c *call) {
	var text strings.Builder
	for _, n := range shards(c.client.server.cluster.Load()) {
		flags, link := "master", "connected"
		if n.ID == c.client.server.config.Node {
			flags = "myself,master"
		}
		if n.Standing == view.Failed {
			flags, link = flags+",fail", "disconnected"
		}
		fmt.Fprintf(&text, "%s %s@%d %s - 0 0 %d %s", n.ID, splitAddress(n.Address), splitAddress(n.PeerAddress).port, flags, n.View.Number, link)
		for first, last := range n.View.Slots.Ranges() {
			if fmt.Fprintf(&text, " %d", first); last > first {
				fmt.Fprintf(&text, "-%d", last)
			}
		}
		text.WriteByte('\n')
	}
	c.verbatim(text.String())
}

func clusterInfo(c *call) {
	m := c.client.server.cluster.Load()
	nodes := shards(m)
	var assigned, failed, owners int
	var own view.Number
	for _, n := range nodes {
		slots := n.View.Slots.Len()
		if assigned, owners = assigned+slots, owners+min(slots, 1); n.Standing == view.Failed {
			failed += slots
		}
		if n.ID == c.client.server.config.Node {
			own = n.View.Number
		}
	}
	r := &report{shown: true}
	r.choose("cluster_state", assigned-failed == view.Slots, "ok", "fail")
	r.add("cluster_slots_assigned", assigned)
	r.add("cluster_slots_ok", assigned-failed)
	r.add("cluster_slots_pfail", 0)
	r.add("cluster_slots_fail", failed)
	r.add("cluster_known_nodes", len(nodes))
	r.add("cluster_size", owners)
	r.add("cluster_current_epoch", m.Version)
	r.add("cluster_my_epoch", own)
	c.verbatim(r.String())
}
