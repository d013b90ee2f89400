package node

import (
	"path/filepath"
	"slices"
	"testing"

	"github.com/rs/zerolog"

	"github.com/remudadb/remuda/dataplane"
	"github.com/remudadb/remuda/metaraft"
	"github.com/remudadb/remuda/metaraft/view"
)

func TestAMapThatChangesTheNodesOwnPartIsStoredBeforeItIsUsed(t *testing.T) {
	dir, err := openDirectory(t.TempDir(), "d1", view.Data)
	must(t, err)
	defer dir.close()
	self, other := view.Node{ID: dir.membership().ID}, view.Node{ID: "other"}
	first := &view.Map{Version: 1, Nodes: []view.Node{self, other}}
	must(t, dir.update(func(m *metaraft.Membership) { m.Map = first }))
	n := &run{Node: &Node{dir: dir, logger: zerolog.Nop()}, self: self, life: t.Context(), server: dataplane.NewServer(dataplane.Config{Node: self.ID, Logger: zerolog.Nop()})}
	defer n.server.Close()
	n.publish(first)

	writable := dir.path
	for _, c := range []struct {
		name   string
		own    bool
		change func(*view.Map)
	}{
		{"another's view", false, func(m *view.Map) { m.Nodes[1].View.Number++ }},
		{"its view", true, func(m *view.Map) { m.Nodes[0].View.Number++ }},
		{"its standing", true, func(m *view.Map) { m.Nodes[0].Standing = view.Leaving }},
		{"a migration", true, func(m *view.Map) { m.Migrations = []view.Migration{{ID: 1, Source: other.ID, Target: self.ID}} }},
		{"a flag", true, func(m *view.Map) { m.Migrations = []view.Migration{m.Migrations[0].After(view.ReportCancel)} }},
		{"its end", true, func(m *view.Map) { m.Migrations = nil }},
		{"its log", true, func(m *view.Map) { m.Nodes[0].Log = 1 }},
		{"its log's state", true, func(m *view.Map) { m.Logs = []view.Log{{ID: 1, State: view.LogOpen}} }},
		{"its log's begin", false, func(m *view.Map) { m.Logs = []view.Log{{ID: 1, State: view.LogOpen, Begin: 8}} }},
		{"an adoption", true, func(m *view.Map) { m.Adoptions = []view.Adoption{{ID: 2, Heir: self.ID, Logs: []view.LogID{2}}} }},
	} {
		next := *n.known.Load()
		next.Version, next.Nodes = next.Version+1, slices.Clone(next.Nodes)
		c.change(&next)
		dir.path = filepath.Join(writable, "missing")
		if adopted := n.adopt(&next); adopted == c.own || adopted != (n.known.Load().Version == next.Version) {
			t.Errorf("%s, with no disk: adopted is %v, at version %d", c.name, adopted, n.known.Load().Version)
		}
		dir.path = writable
		if !n.adopt(&next) || c.own && dir.membership().Map.Version != next.Version {
			t.Errorf("%s was not stored", c.name)
		}
		if !n.adopt(first) || !n.store(first) || n.known.Load().Version != next.Version || c.own && dir.membership().Map == first {
			t.Errorf("an old map came back after %s", c.name)
		}
	}
}
