package store

import (
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/vfs/memfs"
)

func TestNewKeysAreOwedLessCheckpointThanOverwrites(t *testing.T) {
	const keys, size = 500, 1000
	u := calmSetup()
	u.logShare = u.memory
	s, _ := u.start(t)
	session := s.NewSession()
	// Each round has the same keys, so only the first makes any.
	for round, percent := range []int64{insertPercent, checkpointPercent} {
		before, journaled := s.checkpoints.credit.Load(), s.journal.Size()
		load(t, session, "{t}", keys, size, 0)
		commit(t, s)
		owed := s.checkpoints.credit.Load() - before
		if journaled = s.journal.Size() - journaled; owed < journaled*percent/100 || owed > journaled*(percent+25)/100 {
			t.Errorf("round %d: %d bytes of journal are owed %d", round, journaled, owed)
		}
	}
}

func TestEachStepOfACheckpointMakesWayForAHold(t *testing.T) {
	for _, last := range []memfs.Kind{memfs.Create, memfs.Write, memfs.Sync} {
		s, dir := calmSetup().start(t)
		load(t, s.NewSession(), "{t}", 10, 10, 0)
		var until atomic.Pointer[time.Time]
		dir.SetHook(func(c memfs.Call) error {
			isPart := strings.HasPrefix(c.Name, "checkpoint-")
			if end := until.Load(); end != nil && (isPart || strings.HasPrefix(c.Name, "manifest")) && time.Now().Before(*end) {
				t.Errorf("held at a part's %v, it goes on to %v %s", last, c.Kind, c.Name)
			} else if end == nil && isPart && c.Kind == last {
				const length = 100 * time.Millisecond
				until.Store(new(time.Now().Add(length)))
				s.HoldCheckpoints(t.Context(), length)
				s.checkpoints.urged.Ring()
			}
			return nil
		})
		if must(t, s.Checkpoint(testContext(t))); until.Load() == nil {
			t.Errorf("no part had a %v", last)
		}
		dir.SetHook(nil)
	}
}

func TestAHoldWaitsUntilOldFilesAreGone(t *testing.T) {
	s, dir := calmSetup().start(t)
	must(t, s.Checkpoint(testContext(t)))
	reached, release := calls{memfs.Remove, "checkpoint-"}.hold(dir)
	defer release()
	replaced := inBackground(func() error { return s.Checkpoint(testContext(t)) })
	await(t, "a part is deleted", reached)
	h := &s.checkpoints.hold
	early := inBackground(func() bool {
		s.HoldCheckpoints(t.Context(), time.Hour)
		return h.occupied.Load()
	})
	eventually(t, "the hold has begun", func() bool { return h.until.Swap(nil) != nil })
	if release(); await(t, "the hold returns", early) {
		t.Error("the hold returned while a part was being deleted")
	}
	must(t, await(t, "the checkpoint ends", replaced))
}
