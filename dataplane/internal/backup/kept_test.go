package backup

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/remudadb/remuda/dataplane/client"
	"github.com/remudadb/remuda/dataplane/internal/frame"
	"github.com/remudadb/remuda/dataplane/internal/tier/object"
)

var keepFormat = flag.Bool("keep-format", false, "add a backup of the present format to testdata")

// keptParts must not change: each backup in testdata holds them.
func keptParts() [][]client.Item {
	deadline := time.UnixMilli(4_951_333_928_322)
	fields := []client.Field{{Name: []byte("views"), Value: []byte("-1042")}, {}, {Name: []byte{0xff}, Value: make([]byte, 130)}}
	return [][]client.Item{
		{{}, {Key: []byte("counter"), Value: []byte("42")}, {Key: make([]byte, 128), Value: []byte{0xff, 0, 1}, Deadline: deadline}},
		{{Key: []byte("hash"), IsHash: true, Fields: fields}, {Key: []byte("lasting"), IsHash: true, Fields: fields[:1], Deadline: deadline}},
	}
}

func TestEveryFormatVersionOpensWhole(t *testing.T) {
	if *keepFormat {
		writeKept(t, fmt.Sprint("testdata/v", format))
	}
	for version := 1; version <= format; version++ {
		paths, err := filepath.Glob(fmt.Sprintf("testdata/v%d/*", version))
		must(t, err)
		objects := object.NewMemory()
		var kinds []frame.Kind
		for _, path := range paths {
			data, err := os.ReadFile(path)
			must(t, err)
			header, _, err := frame.Open(path, data)
			must(t, err)
			objects.Replace(filepath.Base(path), data)
			kinds = append(kinds, header.Kind)
		}
		if !slices.Equal(kinds, []frame.Kind{frame.BackupClaim, frame.BackupManifest, frame.BackupPart, frame.BackupPart}) {
			t.Errorf("format %d: the objects are of kinds %d", version, kinds)
		}
		m, err := readManifest(t.Context(), objects)
		must(t, err)
		got := make([][]string, len(m.Parts))
		must(t, m.eachPart(t.Context(), objects, func(index int, body []byte) error {
			return eachRecord("", body, func(item client.Item) { got[index] = append(got[index], fmt.Sprint(item)) })
		}))
		if fmt.Sprint(got) != fmt.Sprint(keptParts()) || m.Cluster != "kept" || m.Started.IsZero() || m.Ended.Before(m.Started) {
			t.Errorf("format %d: %+v holds %v", version, m, got)
		}
	}
	// A new type of value needs a new format, and a sample in it.
	wantError(t, eachRecord("", []byte{byte(hashType + 1), 0, 0, 0}, func(client.Item) {}), "use a newer release")
}

func writeKept(t *testing.T, path string) {
	must(t, os.MkdirAll(filepath.Dir(path), 0o755))
	// What has been released is never written again.
	must(t, os.Mkdir(path, 0o755))
	objects := object.NewMemory()
	w, err := claim(t.Context(), objects, "kept")
	must(t, err)
	for _, items := range keptParts() {
		for _, item := range items {
			w.add(item)
		}
		w.upload()
	}
	must(t, w.finish(t.Context()))
	found, err := objects.List(t.Context(), "")
	must(t, err)
	for _, o := range found {
		must(t, os.WriteFile(filepath.Join(path, o.Name), contents(t, objects, o.Name), 0o644))
	}
}
