package store

import (
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/vfs/memfs"
)

func TestAFullDiskRefusesWritesServesReadsAndHeals(t *testing.T) {
	t.Parallel()
	tinySetup().inBothModes(t, func(t *testing.T, u setup) {
		// Each amount has another write find the disk full.
		for free := int64(0); free < 300*kib; free += int64(scaled(23, 97)) * kib {
			s, dir := u.start(t)
			want := model{}
			dir.SetCapacity(dir.Used() + free)
			if status := pester(t, s, want); status != op.DiskFull {
				t.Fatalf("writes get status %d", status)
			}
			want.mustEqual(t, contents(t, s))
			if s.Journaled() {
				commit(t, s)
				left := dir.Crash(nil)
				left.SetCapacity(0)
				want.mustEqual(t, contents(t, u.keep(t, left)))
			}
			dir.SetCapacity(0)
			healed(t, u, s, dir, want)
		}
	})
}

func TestTheLogLeavesTheBallastsSpaceToTheJournal(t *testing.T) {
	u, dir := calmSetup(), memfs.New()
	u.logShare = mib
	s := u.open(t, dir)
	load(t, s.NewSession(), "key", 500, 1000, 0)
	commit(t, s)

	var writes atomic.Int64
	resume := make(chan struct{})
	dir.SetHook(func(call memfs.Call) error {
		if (calls{memfs.Write, "log-"}).match(call) && writes.Add(1) == 1 {
			<-resume
		}
		return nil
	})
	s.config.Budget.Charge(mib * 3 / 4)
	eventually(t, "many pages are about to be written", func() bool { return writes.Load() == 1 })
	dir.SetCapacity(dir.Used())
	expect(t, s.NewSession(), op.OK, del("key499"))
	commit(t, s)
	close(resume)
	closeStore(t, s)
	if n := writes.Load(); n > 1 {
		t.Errorf("the log made %d more writes", n-1)
	}
}

func TestAStoreStartsOnADiskThatFilledWhileItWasDown(t *testing.T) {
	for _, killed := range []bool{false, true} {
		t.Run(fmt.Sprint("killed: ", killed), func(t *testing.T) {
			u, dir := calmSetup(), memfs.New()
			s := u.open(t, dir)
			want := load(t, s.NewSession(), "key", 100, 100, 0)
			commit(t, s)
			left := dir.Clone()
			if closeStore(t, s); killed {
				dir = left
			}
			dir.SetCapacity(dir.Used())

			s = u.keep(t, dir)
			want.mustEqual(t, contents(t, s))
			expect(t, s.NewSession(), op.DiskFull, addOne("k"))
			if trouble := s.Stats().Trouble; !errors.Is(trouble, syscall.ENOSPC) {
				t.Errorf("the trouble is %v", trouble)
			}
			dir.SetCapacity(0)
			healed(t, u, s, dir, want)
		})
	}
}

func TestAStartWithNoSpaceAtAllSaysSoAndHarmsNothing(t *testing.T) {
	u, dir := calmSetup(), memfs.New()
	s := u.open(t, dir)
	want := load(t, s.NewSession(), "key", 100, 100, 0)
	closeStore(t, s)
	dir.SetCapacity(1)
	if _, err := u.tryOpen(dir); !errors.Is(err, syscall.ENOSPC) || !strings.Contains(err.Error(), "memfs/") {
		t.Fatalf("got %v", err)
	}
	dir.SetCapacity(0)
	want.mustEqual(t, contents(t, u.keep(t, dir)))
}
