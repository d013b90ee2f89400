package node

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/remudadb/remuda/metaraft"
	"github.com/remudadb/remuda/metaraft/view"
)

// sharedMember returns the directory of a node with log 1 in a shared tier, and a file in its cache.
func sharedMember(t *testing.T) *directory {
	d, err := openDirectory(t.TempDir(), "d1", view.Data)
	must(t, err)
	t.Cleanup(func() { d.close() })
	must(t, os.MkdirAll(filepath.Join(d.file(storeName), "cached"), 0o700))
	must(t, d.update(func(m *metaraft.Membership) {
		m.Tier, m.Shared, m.HasStore, m.Log = "t", true, true, 1
		m.Map = &view.Map{Cluster: "c", Version: 1, Nodes: []view.Node{{ID: m.ID, Log: 1, Shared: true}}}
	}))
	return d
}

func TestAMapInWhichTheNodeHasFailedIsNeitherStoredNorUsed(t *testing.T) {
	d := sharedMember(t)
	stored := d.membership()
	for _, nodes := range [][]view.Node{{{ID: stored.ID, Standing: view.Failed}}, nil} {
		n := &run{Node: &Node{dir: d}, self: view.Node{ID: stored.ID}} // It has no server to pass a map to.
		n.life, n.end = context.WithCancelCause(t.Context())
		if n.adopt(&view.Map{Version: 2, Nodes: nodes}) || d.membership() != stored || !errors.Is(context.Cause(n.life), errFailedOver) {
			t.Errorf("with %+v, the run ended with %v and stored %+v", nodes, context.Cause(n.life), d.membership())
		}
	}
}

func TestAForgottenNodeStillKnowsWhereItsClusterIsAfterACrash(t *testing.T) {
	d := sharedMember(t)
	old := d.membership()
	must(t, d.forget())
	must(t, d.close())
	d, err := openDirectory(d.path, "d1", view.Data)
	must(t, err)
	defer d.close()
	if m := d.membership(); m.ID == old.ID || m.Map != nil || m.Shared || exists(d.file(storeName)) {
		t.Errorf("the node is %+v, or has a store", m)
	}
	if former := d.former.Load(); former == nil || former.Cluster != "c" {
		t.Errorf("its former map is %+v", former)
	}
}

func TestANewLogStartsWithAnEmptyStore(t *testing.T) {
	d := sharedMember(t)
	if must(t, d.settleLog()); isEmpty(d.file(storeName)) {
		t.Fatal("the cache of an open log is gone")
	}
	d.membership().Map.Nodes[0].Log = 2
	if must(t, d.settleLog()); exists(d.file(storeName)) || d.membership().Log != 2 || d.membership().HasStore {
		t.Errorf("the node is %+v, or has a store", d.membership())
	}
}
