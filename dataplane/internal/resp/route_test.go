package resp

import (
	"strings"
	"testing"

	"github.com/remudadb/remuda/dataplane/internal/store"
	"github.com/remudadb/remuda/metaraft/view"
)

// mixedMap has a node of each kind, and no owner for the slots from 400 on.
func mixedMap() *view.Map {
	return &view.Map{Version: 7, Nodes: []view.Node{
		{ID: "meta", Role: view.Meta, Address: "m:1"},
		dataNode("six", "[::1]:2", view.Active, 100, 199),
		dataNode(rigNode, "10.0.0.1:1", view.Active, 0, 99),
		dataNode("named", "db.example:3", view.Active, 200, 200),
		dataNode("failed", "f:4", view.Failed, 201, 399),
		dataNode("empty", "e:5", view.Active, 1, 0),
		dataNode("retired", "r:6", view.Retired, 1, 0),
		dataNode("adopted", "a:7", view.Failed, 1, 0),
	}}
}

func TestDecideRoute(t *testing.T) {
	const crossSlot = "CROSSSLOT Keys in request don't hash to the same slot"
	incoming := view.Migration{Source: "six", Target: rigNode, Slots: view.SlotRange(100, 109)}
	cancelled := incoming
	cancelled.Cancelled = true
	for name, test := range map[string]struct {
		self       view.NodeID
		migrations []view.Migration
		slots      []view.Slot
		want       verdict
	}{
		"own slots":           {rigNode, nil, []view.Slot{0, 99, 5}, verdict{}},
		"IPv6":                {rigNode, nil, []view.Slot{100, 100}, verdict{failure: "MOVED 100 ::1:2"}},
		"a host name":         {rigNode, nil, []view.Slot{200}, verdict{failure: "MOVED 200 db.example:3"}},
		"own and foreign":     {rigNode, nil, []view.Slot{0, 100}, verdict{failure: crossSlot}},
		"two foreign":         {rigNode, nil, []view.Slot{100, 101}, verdict{failure: crossSlot}},
		"no owner":            {rigNode, nil, []view.Slot{400}, verdict{failure: "CLUSTERDOWN Hash slot not served"}},
		"a failed owner":      {rigNode, nil, []view.Slot{201}, verdict{"CLUSTERDOWN The cluster is down", failoverWait}},
		"on a meta node":      {"meta", nil, []view.Slot{0}, verdict{failure: "MOVED 0 10.0.0.1:1"}},
		"on a retired node":   {"retired", nil, []view.Slot{0}, verdict{failure: "MOVED 0 10.0.0.1:1"}},
		"on a stranger":       {"stranger", nil, []view.Slot{0}, verdict{failure: "MOVED 0 10.0.0.1:1"}},
		"on its way here":     {rigNode, []view.Migration{incoming}, []view.Slot{100}, verdict{"MOVED 100 ::1:2", catchUp}},
		"beside those coming": {rigNode, []view.Migration{incoming}, []view.Slot{110}, verdict{failure: "MOVED 110 ::1:2"}},
		"no longer coming":    {rigNode, []view.Migration{cancelled}, []view.Slot{100}, verdict{failure: "MOVED 100 ::1:2"}},
		"about to leave":      {"six", []view.Migration{incoming}, []view.Slot{100}, verdict{}},
	} {
		m := mixedMap()
		m.Migrations = test.migrations
		var keys []store.Key
		for _, slot := range test.slots {
			keys = append(keys, store.Key{Slot: slot})
		}
		if got := decideRoute(m, test.self, keys); got != test.want {
			t.Errorf("%s: got %+v, want %+v", name, got, test.want)
		}
	}
}

// flat puts a reply on one line, without the lengths of its strings.
func flat(reply string) string {
	var words []string
	for word := range strings.SplitSeq(strings.TrimSuffix(reply, "\r\n"), "\r\n") {
		if !strings.HasPrefix(word, "$") && !strings.HasPrefix(word, "=") {
			words = append(words, word)
		}
	}
	return strings.Join(words, " ")
}

// says runs a command whose arguments have no spaces, and checks that its flat reply has all the parts.
func (p *peer) says(command string, parts ...string) {
	p.t.Helper()
	got := flat(p.do(strings.Fields(command)...))
	for _, part := range parts {
		if !strings.Contains(got, part) {
			p.t.Errorf("%s: got %.600q, want %q in it", command, got, part)
		}
	}
}

func TestTheClusterIsDescribedBeforeTheStoreIsOpen(t *testing.T) {
	r := newRig(t, options{unattached: true})
	p, own := r.dial(), string(rigNode)
	p.says("CLUSTER INFO", "cluster_state:ok", "cluster_size:1")
	r.server.SetMap(mixedMap())
	p.says("CLUSTER SLOTS", "*4 *3 :0 :99 *4 10.0.0.1 :1 "+own+" *0 *3 :100 :199 *4 ::1 :2 six *0 *3 :200 :200 *4 db.example :3 named *0 *3 :201 :399 *4 f :4 failed *0")
	p.expect(bulkOf("six ::1:2@9 master - 0 0 1 connected 100-199\n"+
		own+" 10.0.0.1:1@9 myself,master - 0 0 1 connected 0-99\n"+
		"named db.example:3@9 master - 0 0 1 connected 200\n"+
		"failed f:4@9 master,fail - 0 0 1 disconnected 201-399\n"+
		"empty e:5@9 master - 0 0 1 connected\n"), "CLUSTER", "NODES")
	p.says("CLUSTER INFO", "cluster_state:fail cluster_slots_assigned:400 cluster_slots_ok:201", "cluster_slots_fail:199 cluster_known_nodes:5 cluster_size:4 cluster_current_epoch:7")
	p.says("HELLO 3", "%7")
	p.says("CLUSTER SHARDS", "*5 %2 slots *2 :100 :199 nodes *1 %7 id six port :2 ip ::1 endpoint ::1 role master replication-offset :0 health online", "health fail %2 slots *0")
	p.says("CLUSTER MYID", own)
	p.says("CLUSTER KEYSLOT {foo}bar", ":12182")
	p.says("INFO", "loading:1")
	p.says("DBSIZE", "-LOADING")

	meta := mixedMap()
	meta.Version, meta.Nodes[0].ID, meta.Nodes[2].ID = 8, rigNode, "other"
	r.server.SetMap(meta)
	p.says("INFO", "loading:0", "cluster_enabled:1")
	p.says("CLUSTER SLOTS", "*4 *3 :0 :99 *4 10.0.0.1 :1 other %0")
	p.says("CONFIG GET save", "%1 save")
	p.says("SCAN 0", "-ERR this node holds no data")
}
