package store

import (
	"encoding/json"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/frame"
	"github.com/remudadb/remuda/dataplane/internal/hlog"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/vfs"
	"github.com/remudadb/remuda/dataplane/internal/vfs/memfs"
)

var keepFormat = flag.Bool("keep-format", false, "add a store of the present format version to testdata")

// keptStore is what a store in testdata must still hold.
type keptStore struct {
	Clock   op.Time      `json:"clock"`
	Session op.SessionID `json:"session"`
	Next    op.Serial    `json:"next"`
	Keys    []keptKey    `json:"keys"`
}

type keptKey struct {
	Key      []byte  `json:"key"`
	Value    []byte  `json:"value"`
	Deadline op.Time `json:"deadline,omitempty"`
}

// keptSetup must not change: the stores in testdata were written with it. Small
// pages and few hashes let them hold a log on disk, and chains, in little space.
func keptSetup() setup {
	u := tinySetup()
	u.limits.Geometry, u.limits.HashMask = hlog.Geometry{PageSize: 8 * kib, SegmentPages: 2}, 0x3f<<26
	u.interval, u.limits.PartSize = time.Hour, mib
	return u
}

func TestStoresOfEveryFormatVersionOpenWhole(t *testing.T) {
	if *keepFormat {
		writeKeptStore(t, fmt.Sprint("testdata/v", frame.Version))
	}
	for version := 1; version <= frame.Version; version++ {
		path, dir := fmt.Sprint("testdata/v", version), memfs.New()
		files, err := os.ReadDir(path)
		must(t, err)
		for _, file := range files {
			content, err := os.ReadFile(filepath.Join(path, file.Name()))
			must(t, err)
			dir.Put(file.Name(), content)
		}
		text, err := os.ReadFile(path + ".json")
		must(t, err)
		var kept keptStore
		must(t, json.Unmarshal(text, &kept))
		want, u := model{}, keptSetup()
		for _, k := range kept.Keys {
			want[string(k.Key)] = stored{string(k.Value), k.Deadline}
		}
		u.clock.millis.Store(int64(kept.Clock))

		s := u.open(t, dir)
		want.mustEqual(t, contents(t, s))
		// A scan would pass even if the hash had changed.
		session := s.NewSession()
		for key, value := range want {
			if got := expect(t, session, op.Value, get(key))[0].Value; string(got) != value.value {
				t.Errorf("version %d: %q is %q, want %q", version, key, got, value.value)
			}
		}
		if point := pointOf(t, s, kept.Session); point.Next != kept.Next {
			t.Errorf("version %d: the session is at %d, want %d", version, point.Next, kept.Next)
		}
		must(t, s.Compact(testContext(t)))
		want.mustEqual(t, contents(t, s))
		closeStore(t, s)
	}
}

func writeKeptStore(t *testing.T, path string) {
	// A store that has been released is never written again.
	must(t, os.Mkdir(path, 0o755))
	dir, err := vfs.OS(path)
	must(t, err)
	u, m := keptSetup(), model{}
	s := u.open(t, dir)
	session := s.NewSession()
	w := workload{Rand: rand.New(rand.NewPCG(1, 1)), keys: 200, deadlines: true}
	w.exercise(t, session, m, u.clock.time(), 600)
	evict(t, s)
	w.exercise(t, session, m, u.clock.time(), 150)
	must(t, s.Checkpoint(testContext(t)))
	w.exercise(t, session, m, u.clock.time(), 300)
	m.apply(incr("last", 1), 0)
	expect(t, session, op.Int, incr("last", 1))
	m.expire(u.clock.time())
	kept := keptStore{Clock: u.clock.time(), Session: session.ID(), Next: session.Progress().Next}
	for key, value := range m {
		kept.Keys = append(kept.Keys, keptKey{[]byte(key), []byte(value.value), value.deadline})
	}
	closeStore(t, s)
	must(t, dir.Remove(ballastName))
	text, err := json.Marshal(kept)
	must(t, err)
	must(t, os.WriteFile(path+".json", text, 0o644))
}
