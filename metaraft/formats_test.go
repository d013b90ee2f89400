package metaraft

import (
	"cmp"
	"encoding"
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/remudadb/remuda/metaraft/internal/state"
	"github.com/remudadb/remuda/metaraft/view"
)

var keepFormat = flag.Bool("keep-format", false, "add samples of the present format version to testdata")

const keptMetaNode view.NodeID = "0000000000000000000000000000000000000001"

func keptPath(version uint32) string { return fmt.Sprint("testdata/v", version) }

// Each directory in testdata has a meta node's Raft directory, with a snapshot
// and later entries, and a data node's identity.
func TestEveryFormatVersionOpensWhole(t *testing.T) {
	if *keepFormat {
		writeKept(t, keptPath(state.Format.Version))
	}
	for version := uint32(1); version <= state.Format.Version; version++ {
		f := newFixture(t)
		f.must(f.group.Close())
		dir := t.TempDir()
		f.must(os.CopyFS(dir, os.DirFS(keptPath(version))))
		d2, err := LoadMembership(filepath.Join(dir, "identity"))
		f.must(err)
		f.config.Dir, f.config.Self.ID, f.config.Cluster = filepath.Join(dir, "raft"), keptMetaNode, d2.Cluster()
		f.must(f.start())
		got := f.register()
		if !reflect.DeepEqual(got.Map, d2.Map) || got.Seed != d2.Seed || got.Logs[d2.ID] != 2 || d2.Log != 2 || got.Map.Owner(16383).Name != "d1" {
			t.Errorf("version %d: the group holds %+v, and d2 remembers %+v", version, got, d2)
		}
	}
}

// No sample sets every field, and a renamed one would silently read as zero.
func TestEveryFormatFieldIsAsReleased(t *testing.T) {
	text, err := os.ReadFile(keptPath(state.Format.Version) + "/fields.txt")
	if err != nil {
		t.Fatal(err)
	}
	released, present := slices.Collect(strings.Lines(string(text))), storedFields()
	for change, lists := range map[string][2][]string{"gone": {released, present}, "new": {present, released}} {
		for _, field := range lists[0] {
			if !slices.Contains(lists[1], field) {
				t.Errorf("a stored field is %s, which needs a new format version: %s", change, field)
			}
		}
	}
}

// storedFields returns a line for each JSON field that is stored, with its path and its kind.
func storedFields() []string {
	return slices.Concat(
		fieldsOf("state", reflect.TypeFor[state.State]()),
		fieldsOf("command", reflect.TypeFor[state.Command]()),
		fieldsOf("identity", reflect.TypeFor[Membership]()),
	)
}

func fieldsOf(path string, t reflect.Type) (lines []string) {
	switch reflect.New(t).Interface().(type) {
	case encoding.TextMarshaler, json.Marshaler:
		return []string{path + " text\n"}
	}
	switch t.Kind() {
	case reflect.Pointer:
		return fieldsOf(path, t.Elem())
	case reflect.Slice, reflect.Array, reflect.Map:
		return fieldsOf(path+"[]", t.Elem())
	case reflect.Struct:
		for i := range t.NumField() {
			field := t.Field(i)
			switch name, _, _ := strings.Cut(field.Tag.Get("json"), ","); {
			case name == "" && field.Anonymous:
				lines = append(lines, fieldsOf(path, field.Type)...)
			case name != "-" && field.IsExported():
				lines = append(lines, fieldsOf(path+"."+cmp.Or(name, field.Name), field.Type)...)
			}
		}
		return lines
	default:
		return []string{fmt.Sprintln(path, t.Kind())}
	}
}

func writeKept(t *testing.T, path string) {
	f := newFixture(t)
	f.must(f.group.Close())
	f.must(os.MkdirAll(filepath.Dir(path), 0o755))
	// What has been released is never written again.
	f.must(os.Mkdir(path, 0o755))
	f.config.Dir, f.config.Self.ID = filepath.Join(path, "raft"), keptMetaNode
	f.must(f.start())
	f.register(newApplicant("d1"))
	f.must(f.group.raft.Snapshot().Error())
	d2 := newApplicant("d2")
	got := f.register(d2)
	f.must(f.group.Close())
	identity := Membership{ID: d2.Node.ID, Name: "d2", Role: view.Data, Seed: got.Seed, Log: got.Logs[d2.Node.ID], Map: got.Map, HasStore: true}
	f.must(identity.Save(filepath.Join(path, "identity")))
	f.must(os.WriteFile(filepath.Join(path, "fields.txt"), []byte(strings.Join(storedFields(), "")), 0o644))
}
