package storage

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/hashicorp/raft"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t *testing.T, dir string) *Storage {
	t.Helper()
	s, err := Open(dir, func(error) {})
	must(t, err)
	t.Cleanup(func() { s.Close() })
	return s
}

func logAt(index uint64) *raft.Log {
	return &raft.Log{Index: index, Term: 3, Data: fmt.Append(nil, "entry ", index)}
}

// filled returns a closed storage with a snapshot at 4 and the entries 3 to 8.
func filled(t *testing.T) (*Storage, string) {
	dir := filepath.Join(t.TempDir(), "raft")
	s := open(t, dir)
	must(t, s.RaiseTerm(3))
	must(t, s.Set([]byte("vote"), []byte("m1")))
	for index := range uint64(8) {
		must(t, s.StoreLog(logAt(index+1)))
	}
	sink, err := s.Create(1, 4, 3, raft.Configuration{}, 1, nil)
	must(t, err)
	_, err = sink.Write([]byte("state"))
	must(t, err)
	must(t, sink.Close())
	must(t, s.DeleteRange(1, 2))
	must(t, s.StoreLog(logAt(9)))
	must(t, s.DeleteRange(8, 9))
	must(t, s.StoreLog(logAt(8)))
	must(t, s.Close())
	return s, dir
}

func checkWhole(t *testing.T, s *Storage) {
	t.Helper()
	term, _ := s.GetUint64([]byte(termKey))
	vote, _ := s.Get([]byte("vote"))
	first, _ := s.FirstIndex()
	last, _ := s.LastIndex()
	// The snapshot stands in for the entries up to 4.
	if term != 3 || string(vote) != "m1" || first > 5 || last != 8 {
		t.Fatalf("term %d, vote %q, entries %d to %d", term, vote, first, last)
	}
	for index := first; index <= last; index++ {
		var log raft.Log
		if must(t, s.GetLog(index, &log)); log.Term != 3 || !bytes.Equal(log.Data, logAt(index).Data) {
			t.Fatalf("entry %d is %+v", index, log)
		}
	}
	meta, source, err := s.Open("3-4")
	must(t, err)
	if data, _ := io.ReadAll(source); string(data) != "state" || meta.Index != 4 || meta.Size != 5 {
		t.Fatalf("the snapshot is %+v, %q", meta, data)
	}
}

func TestReopen(t *testing.T) {
	_, dir := filled(t)
	s := open(t, dir)
	checkWhole(t, s)
	if first, _ := s.FirstIndex(); first != 3 {
		t.Errorf("the log starts at %d", first)
	}
}

func TestDamageNamesTheFile(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	s, dir := filled(t)
	for _, path := range []string{s.logPath, s.manifestPath, s.snapshotPath} {
		good, err := os.ReadFile(path)
		must(t, err)
		refused := func(what string) {
			t.Helper()
			if _, err := Open(dir, nil); err == nil || !strings.Contains(err.Error(), path) {
				t.Fatalf("%s %s: %v", path, what, err)
			}
		}
		for range 50 {
			at, bad := random.IntN(len(good)), bytes.Clone(good)
			bad[at] ^= 1 << random.IntN(8)
			must(t, os.WriteFile(path, bad, 0o600))
			refused(fmt.Sprint("flipped at ", at))
			must(t, os.WriteFile(path, good[:at], 0o600))
			refused(fmt.Sprint("cut at ", at))
		}
		must(t, os.Remove(path))
		refused("removed")
		must(t, os.WriteFile(path, good, 0o600))
	}
	checkWhole(t, open(t, dir))
}

// After a crash during a write there is no checksum of the whole log. Damage
// must then be refused, or lie in bytes that do not matter.
func TestDamageAfterACrashDuringAWrite(t *testing.T) {
	s, dir := filled(t)
	s.manifest.LogChecksum = nil
	good, err := os.ReadFile(s.logPath)
	must(t, err)
	refused := func(content []byte) bool {
		must(t, s.saveManifest())
		must(t, os.WriteFile(s.logPath, content, 0o600))
		reopened, err := Open(dir, func(error) {})
		if err == nil {
			checkWhole(t, reopened)
			must(t, reopened.Close())
		} else if !strings.Contains(err.Error(), s.logPath) {
			t.Fatal(err)
		}
		return err != nil
	}
	if refused(good) {
		t.Fatal("an undamaged log was refused")
	}
	if !refused(bytes.ReplaceAll(good, []byte(`"index":6,"term":3`), []byte(`"index":6,"term":2`))) {
		t.Error("a changed entry was accepted")
	}
	// With its newer meta page spoilt, bbolt quietly opens the transaction before.
	page, rollbacks := os.Getpagesize(), 0
	for meta := range 2 {
		bad := bytes.Clone(good)
		if bad[meta*page+40] ^= 1; refused(bad) {
			rollbacks++
		}
	}
	if rollbacks != 1 {
		t.Errorf("%d of the two spoilt meta pages were refused, want the newer one", rollbacks)
	}
	for _, size := range []int{0, page, 3 * page} {
		if !refused(good[:size]) {
			t.Errorf("a log cut to %d bytes was accepted", size)
		}
	}
}

func TestAFailedWriteIsReportedOnceAndIsFinal(t *testing.T) {
	var failures []error
	s, err := Open(filepath.Join(t.TempDir(), "raft"), func(err error) { failures = append(failures, err) })
	must(t, err)
	defer s.Close()
	must(t, os.Mkdir(s.manifestPath+".tmp", 0o700))
	must(t, s.SetUint64([]byte(termKey), 2)) // An error would make Raft panic.
	must(t, os.Remove(s.manifestPath+".tmp"))
	if s.Set([]byte("vote"), []byte("m2")) == nil || s.StoreLog(logAt(1)) == nil {
		t.Error("a vote or an entry was stored in a term that was not")
	}
	if len(failures) != 1 || !strings.Contains(failures[0].Error(), s.manifestPath) {
		t.Errorf("reported %v", failures)
	}
}

func TestALogThatASnapshotHasOvertakenIsDropped(t *testing.T) {
	_, dir := filled(t)
	s := open(t, dir)
	sink, err := s.Create(1, 20, 4, raft.Configuration{}, 1, nil)
	must(t, err)
	must(t, sink.Close())
	// Raft would have emptied the log next.
	must(t, s.Close())
	s = open(t, dir)
	must(t, s.StoreLog(logAt(21)))
	must(t, s.Close())
	if first, _ := open(t, dir).FirstIndex(); first != 21 {
		t.Errorf("the log starts at %d", first)
	}
}

func TestACrashBeforeTheLogHasSettledLosesNothing(t *testing.T) {
	dir, crashed := filepath.Join(t.TempDir(), "raft"), t.TempDir()
	s := open(t, dir)
	for index := range uint64(3) {
		must(t, s.StoreLog(logAt(index+1)))
	}
	must(t, s.write(func() error { return os.CopyFS(crashed, os.DirFS(dir)) }))
	if term, index := open(t, crashed).LastEntry(); term != 3 || index != 3 {
		t.Errorf("the log ends at entry %d of term %d", index, term)
	}
}
