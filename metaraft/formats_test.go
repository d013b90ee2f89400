package metaraft

import (
	"os"
	"path/filepath"
	"reflect"
	"testing"
)

// testdata/v1 is a meta node's Raft directory, with a snapshot and later entries,
// and a data node's identity. Every build must read them: never write them anew.
func TestVersion1StillOpens(t *testing.T) {
	f := newFixture(t)
	f.must(f.group.Close())
	dir := t.TempDir()
	f.must(os.CopyFS(dir, os.DirFS("testdata/v1")))
	d2, err := LoadMembership(filepath.Join(dir, "identity"))
	f.must(err)
	f.config.Dir, f.config.Self.ID, f.config.Cluster = filepath.Join(dir, "raft"), "0000000000000000000000000000000000000001", d2.Cluster()
	f.must(f.start())
	got := f.register()
	// The stored map is from before maps named each node's log.
	d2.Map.Owner(16383).Log, d2.Map.Node(d2.ID).Log = 1, 2
	if !reflect.DeepEqual(got.Map, d2.Map) || got.Seed != d2.Seed || got.Logs[d2.ID] != 2 || d2.Log != 2 || got.Map.Owner(16383).Name != "d1" {
		t.Errorf("the group holds %+v, and d2 remembers %+v", got, d2)
	}
}
