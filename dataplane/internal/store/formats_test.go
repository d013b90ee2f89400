package store

import (
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/frame"
	"github.com/remudadb/remuda/dataplane/internal/hlog"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/tier"
	"github.com/remudadb/remuda/dataplane/internal/tier/object"
	"github.com/remudadb/remuda/dataplane/internal/vfs"
	"github.com/remudadb/remuda/dataplane/internal/vfs/memfs"
	"github.com/remudadb/remuda/metaraft/view"
)

var keepFormat = flag.Bool("keep-format", false, "add samples of the present format version to testdata")

// The logs in a kept tier. The heir has adopted the failed one's slots.
const (
	failedLog view.LogID = iota + 1
	heirLog
)

// kept is one format version's directory in testdata. It holds a store under
// local, a shared tier under tier, and in want.json what they must still give.
type kept struct {
	Local  keptStore   `json:"local"`
	Failed keptStore   `json:"failed"`
	Heir   keptStore   `json:"heir"`
	TierID view.TierID `json:"tier_id"`
	// FinalPoints are the failed node's, as the meta nodes keep them.
	FinalPoints []byte `json:"final_points"`

	local, tier files
}

type keptStore struct {
	Clock   op.Time      `json:"clock"`
	Session op.SessionID `json:"session"`
	Next    op.Serial    `json:"next"`
	// Mismatch is a write that had no effect, and was not acknowledged.
	Mismatch op.Serial `json:"mismatch"`
	Keys     []keptKey `json:"keys"`
}

type keptKey struct {
	Key      []byte  `json:"key"`
	Value    []byte  `json:"value"`
	Deadline op.Time `json:"deadline,omitempty"`
}

// files has the bytes under each name.
type files map[string][]byte

// keptSetup must not change: the samples were written with it. Small pages and
// few hashes let them hold a log on disk, and chains, in little space.
func keptSetup(now op.Time) setup {
	u := tinySetup()
	u.limits.Geometry, u.limits.HashMask = hlog.Geometry{PageSize: 8 * kib, SegmentPages: 2}, 0x3f<<26
	u.interval, u.limits.PartSize = time.Hour, mib
	u.clock.millis.Store(int64(now))
	return u
}

func TestEveryFormatVersionOpensWhole(t *testing.T) {
	if *keepFormat {
		writeKept(t, keptPath(frame.Version))
	}
	for version := 1; version <= frame.Version; version++ {
		k := readKept(t, version)
		t.Run(fmt.Sprint("local v", version), func(t *testing.T) {
			s := keptSetup(k.Local.Clock).keep(t, k.local.dir())
			k.Local.checkPoint(t, pointOf(t, s, k.Local.Session))
			k.Local.checkKeys(t, s)
			must(t, s.Compact(testContext(t)))
			k.Local.checkKeys(t, s)
		})
		t.Run(fmt.Sprint("restart in the tier v", version), func(t *testing.T) {
			objects := k.tier.objects()
			if id, err := tier.Identify(t.Context(), objects); id != k.TierID {
				t.Errorf("the tier's id is %q, %v", id, err)
			}
			if _, err := keptSetup(k.Failed.Clock).in(objects, failedLog).tryOpen(memfs.New()); !errors.Is(err, tier.ErrSealed) {
				t.Errorf("a start of the failed node: %v", err)
			}
			s := keptSetup(k.Heir.Clock).in(objects, heirLog).keep(t, memfs.New())
			k.Heir.checkPoint(t, pointOf(t, s, k.Heir.Session))
			k.Heir.checkKeys(t, s)
			vacate(t, s, failedLog, view.EndOfLog)
			k.Heir.checkKeys(t, s)
		})
		t.Run(fmt.Sprint("failover v", version), func(t *testing.T) {
			for log, want := range map[view.LogID]keptStore{failedLog: k.Failed, heirLog: k.Heir} {
				s, _ := keptSetup(want.Clock).in(k.tier.objects(), heirLog+1).receiving().start(t)
				inherit(t, s, log)
				want.checkKeys(t, s)
			}
			point, _, err := PointIn(k.FinalPoints, k.Failed.Session, k.Failed.Clock)
			must(t, err)
			k.Failed.checkPoint(t, point)
		})
	}
}

func TestANewerVersionOfAnyFileIsRefusedByName(t *testing.T) {
	t.Parallel()
	k := readKept(t, frame.Version)
	// Each series changes as a whole, since not every file of one need be read.
	check := func(all files, open func(files) (*Store, error)) {
		for _, series := range all.series() {
			s, err := open(all.newer(series))
			if err == nil {
				_, err = scanAll(testContext(t), s)
				closeStore(t, s)
			}
			if err == nil || !strings.Contains(err.Error(), series) || !strings.Contains(err.Error(), "use a newer release") {
				t.Errorf("with a newer %s: %v", series, err)
			}
		}
	}
	check(k.local, func(f files) (*Store, error) { return keptSetup(k.Local.Clock).tryOpen(f.dir()) })
	check(k.tier, func(f files) (*Store, error) {
		objects := f.objects()
		if _, err := tier.Identify(t.Context(), objects); err != nil {
			return nil, err
		}
		return keptSetup(k.Heir.Clock).in(objects, heirLog).tryOpen(memfs.New())
	})
	points := files{"points": k.FinalPoints}.newer("points")["points"]
	if _, _, err := PointIn(points, k.Failed.Session, k.Failed.Clock); err == nil || !strings.Contains(err.Error(), "use a newer release") {
		t.Errorf("with newer final points: %v", err)
	}
}

func (k keptStore) checkKeys(t *testing.T, s *Store) {
	t.Helper()
	want := model{}
	for _, key := range k.Keys {
		want[string(key.Key)] = stored{string(key.Value), key.Deadline}
	}
	want.mustEqual(t, contents(t, s))
	// A scan would pass even if the hash had changed.
	session := s.NewSession()
	for key, value := range want {
		read := get(key)
		if strings.HasPrefix(value.value, hashMark) {
			read.Code = op.GetHash
		}
		must(t, compareResults(run(t, session, read)[0], op.Op{Status: op.Value, Value: []byte(value.value)}))
	}
}

func (k keptStore) checkPoint(t *testing.T, point op.Point) {
	t.Helper()
	if point.Next != k.Next || point.Status(k.Mismatch) != op.Mismatch {
		t.Errorf("the session is at %+v; want it at %d, with a mismatch at %d", point, k.Next, k.Mismatch)
	}
}

func keptPath(version int) string { return fmt.Sprint("testdata/v", version) }

func readKept(t *testing.T, version int) (k kept) {
	text, err := os.ReadFile(keptPath(version) + "/want.json")
	must(t, err)
	must(t, json.Unmarshal(text, &k))
	k.local, k.tier = readFiles(t, keptPath(version)+"/local"), readFiles(t, keptPath(version)+"/tier")
	return k
}

func readFiles(t *testing.T, dir string) files {
	found, root := files{}, os.DirFS(dir)
	must(t, fs.WalkDir(root, ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			found[name], err = fs.ReadFile(root, name)
		}
		return err
	}))
	return found
}

func (f files) dir() *memfs.FS {
	dir := memfs.New()
	for name, content := range f {
		dir.Put(name, slices.Clone(content))
	}
	return dir
}

func (f files) objects() *object.Memory {
	objects := object.NewMemory()
	for name, content := range f {
		objects.Replace(name, content)
	}
	return objects
}

// seriesOf returns a file's name without its directory and its number.
func seriesOf(name string) string {
	series, _, _ := strings.Cut(path.Base(name), "-")
	return series
}

func (f files) series() (all []string) {
	for name := range f {
		all = append(all, seriesOf(name))
	}
	slices.Sort(all)
	return slices.Compact(all)
}

func holdsBlocks(name string) bool { return seriesOf(name) == "log" || seriesOf(name) == "page" }

// newer returns the files, with those of one series in the next version and their checksums right.
func (f files) newer(series string) files {
	changed := maps.Clone(f)
	for name, b := range f {
		if seriesOf(name) != series {
			continue
		}
		b = slices.Clone(b)
		for changed[name] = b; len(b) > 0; {
			if holdsBlocks(name) {
				const version, checksum = vfs.Align - 8, vfs.Align - 4
				// A CRC is linear, so its seed, which is the block's address, need not be known.
				before := frame.Checksum(0, b[:checksum])
				b[version]++
				le.PutUint32(b[checksum:], le.Uint32(b[checksum:])^before^frame.Checksum(0, b[:checksum]))
				b = b[vfs.Align:]
			} else {
				b[8]++
				le.PutUint32(b, frame.Checksum(0, b[4:frame.SizeOf(b)]))
				b = b[frame.SizeOf(b):]
			}
		}
	}
	return changed
}
