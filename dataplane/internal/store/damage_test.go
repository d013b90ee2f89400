package store

import (
	"errors"
	"fmt"
	"maps"
	"strings"
	"testing"

	"github.com/remudadb/remuda/dataplane/internal/frame"
	"github.com/remudadb/remuda/dataplane/internal/hlog"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/vfs"
	"github.com/remudadb/remuda/dataplane/internal/vfs/memfs"
)

// stoppedStore returns a directory with several files of each kind, all of them
// needed, and a setup in which no background work changes them.
func stoppedStore(t *testing.T) (setup, *memfs.FS, model) {
	u, dir := calmSetup(), memfs.New()
	u.limits.Geometry.SegmentPages, u.limits.Tick, u.limits.PartSize, u.limits.CommitSize, u.logShare = 2, patience, 8*kib, mib, 0
	s := u.open(t, dir)
	want := load(t, s.NewSession(), "{t}", 400, 150, 0)
	must(t, s.Checkpoint(testContext(t)))
	closeStore(t, s)
	s = u.open(t, dir)
	for round := range 10 {
		maps.Copy(want, load(t, s.NewSession(), fmt.Sprint("{t}", round, ":"), 5, 20, 0))
		commit(t, s)
	}
	closeStore(t, s)
	for _, prefix := range []string{"log-", "journal-", "checkpoint-"} {
		if names := filesOf(t, dir, prefix); len(names) < 2 {
			t.Fatalf("too few files: %v", names)
		}
	}
	return u, dir, want
}

// serve returns the error, if any, that keeps a store from serving all that it
// should. It fails the test if anything else is served.
func serve(t *testing.T, u setup, dir *memfs.FS, want model) error {
	s, err := u.tryOpen(dir)
	if err != nil {
		return err
	}
	defer closeStore(t, s)
	var gets []op.Op
	for key := range want {
		gets = append(gets, get(key))
	}
	for _, r := range run(t, s.NewSession(), gets...) {
		if r.Status != op.StorageFault {
			must(t, compareResults(r, want.apply(r, 0)))
		}
	}
	found, err := scanAll(testContext(t), s)
	if trouble := s.Stats().Trouble; (err == nil) != (trouble == nil) {
		t.Errorf("a scan returns %v, and the trouble is %v", err, trouble)
	}
	if err == nil {
		want.mustEqual(t, found)
	}
	return err
}

func TestDamageToAnyFileIsAnErrorThatNamesIt(t *testing.T) {
	t.Parallel()
	u, whole, want := stoppedStore(t)
	must(t, serve(t, u, whole.Clone(), want))
	for _, name := range filesOf(t, whole, "") {
		if name == ballastName {
			continue
		}
		check := func(damage, named string, do func(dir *memfs.FS, b []byte)) {
			dir := whole.Clone()
			do(dir, dir.Bytes(name))
			if err := serve(t, u, dir, want); !errors.Is(err, frame.ErrDamaged) || !strings.Contains(err.Error(), whole.Path(named)) {
				t.Errorf("%s, %s: got %v", name, damage, err)
			}
		}
		size := len(whole.Bytes(name))
		flips := []int{0, 8, 28, size / 2, size - 1}
		if strings.HasPrefix(name, "log-") {
			// Nothing reads the padding at a page's end, or the later segments'
			// records, which the checkpoint holds too.
			if flips = nil; name <= filesOf(t, whole, "log-")[1] {
				flips = []int{0, vfs.Align - 8, vfs.Align - 1, vfs.Align + 100}
			}
		}
		for _, at := range flips {
			check(fmt.Sprint("flipped at ", at), name, func(dir *memfs.FS, b []byte) {
				b[at] ^= 0x10
				dir.Put(name, b)
			})
		}
		for _, at := range []int{0, size / 2, max(size-2*vfs.Align, 0), size - 1} {
			check(fmt.Sprint("cut at ", at), name, func(dir *memfs.FS, b []byte) { dir.Put(name, b[:at]) })
		}
		// A journal file is named for its first commit, which may not be the first that is missed.
		named := name
		if strings.HasPrefix(name, "journal-") {
			named = "journal-"
		}
		check("missing", named, func(dir *memfs.FS, _ []byte) { must(t, dir.Remove(name)) })
	}
}

func TestAWholeFileInTheWrongPlaceIsDamage(t *testing.T) {
	u, whole, want := stoppedStore(t)
	for _, prefix := range []string{"log-", "journal-", "checkpoint-"} {
		dir, names := whole.Clone(), filesOf(t, whole, prefix)
		dir.Put(names[1], dir.Bytes(names[0]))
		if err := serve(t, u, dir, want); !errors.Is(err, frame.ErrDamaged) || !strings.Contains(err.Error(), names[1]) {
			t.Errorf("%s: got %v", names[1], err)
		}
	}
}

func TestANewerFormatIsRefusedByName(t *testing.T) {
	u, whole, want := stoppedStore(t)
	for _, prefix := range []string{"manifest", "journal.head", "journal-", "checkpoint-", "log-"} {
		dir, name := whole.Clone(), filesOf(t, whole, prefix)[0]
		b := dir.Bytes(name)
		if at := uint64(hlog.Start(1)); prefix == "log-" {
			le.PutUint16(b[vfs.Align-8:], frame.Version+1)
			le.PutUint32(b[vfs.Align-4:], frame.Checksum(uint32(at>>3)^uint32(at>>35), b[:vfs.Align-4]))
		} else {
			le.PutUint16(b[8:], frame.Version+1)
			le.PutUint32(b, frame.Checksum(0, b[4:le.Uint32(b[28:])]))
		}
		dir.Put(name, b)
		if err := serve(t, u, dir, want); !strings.Contains(fmt.Sprint(err), fmt.Sprint(name, " has format version ", frame.Version+1)) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

// A power loss may leave the head many commits behind.
func TestOnlyTheLastCommitCanBeATornTail(t *testing.T) {
	u := calmSetup()
	s, whole := u.start(t)
	for range 3 {
		expect(t, s.NewSession(), op.Int, addOne("k"))
		commit(t, s)
	}
	whole = whole.Crash(nil)
	name := filesOf(t, whole, "journal-")[0]
	size := len(whole.Bytes(name))
	for at := 40; at < size; at += vfs.Align {
		dir, b := whole.Clone(), whole.Bytes(name)
		dir.Put(name, b[:at])
		want := model{"k": {value: fmt.Sprint(3 * at / size)}}
		if 3*at < size {
			want = model{}
		}
		must(t, serve(t, u, dir, want))

		dir = whole.Clone()
		b[at] ^= 1
		dir.Put(name, b)
		switch err := serve(t, u, dir, want); {
		case 3*at/size == 2:
			must(t, err)
		case !errors.Is(err, frame.ErrDamaged) || !strings.Contains(err.Error(), name):
			t.Errorf("flipped at %d of %d: got %v", at, size, err)
		}
	}
}
