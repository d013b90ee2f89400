package node

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/remudadb/remuda/metaraft"
	"github.com/remudadb/remuda/metaraft/view"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestADirectoryKnowsWhoseItIs(t *testing.T) {
	path := filepath.Join(t.TempDir(), "new", "d1")
	refused := func(name string, role view.Role, want string) {
		t.Helper()
		if _, err := openDirectory(path, name, role); err == nil || !strings.Contains(err.Error(), want) {
			t.Fatalf("got %v, want %q", err, want)
		}
	}
	first, err := openDirectory(path, "taken", view.Data)
	must(t, err)
	refused("taken", view.Data, "in use by another remuda")
	must(t, first.close())

	d, err := openDirectory(path, "d1", view.Data)
	must(t, err)
	if got := d.membership(); got.ID != first.membership().ID || got.Name != "d1" {
		t.Fatalf("renamed before its admission, the node is %+v", got)
	}
	must(t, d.update(func(m *metaraft.Membership) { m.Map, m.HasStore = &view.Map{Cluster: "c"}, true }))
	must(t, d.close())
	refused("d2", view.Data, "belongs to data node d1")
	refused("d1", view.Meta, "belongs to data node d1")
	refused("d1", view.Data, d.file(storeName)+" should hold the data")

	must(t, os.MkdirAll(filepath.Join(d.file(storeName), "something"), 0o700))
	must(t, os.Truncate(d.file(identityName), 40))
	refused("d1", view.Data, d.file(identityName)+": damaged")
	must(t, os.Remove(d.file(identityName)))
	refused("d1", view.Data, d.file(identityName)+" is missing")
}
