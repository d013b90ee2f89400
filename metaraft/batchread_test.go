package metaraft

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/remudadb/remuda/metaraft/internal/state"
)

func TestReadsShareOnlyABarrierThatBeganAfterThem(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var barriers uint64
		commit, seen := make(chan error), make(chan uint64, 4)
		r := batchReader{barrier: func() (*state.State, error) {
			barriers++
			return &state.State{Version: barriers}, <-commit
		}}
		for range cap(seen) {
			go func() {
				s, _ := r.read(t.Context())
				seen <- s.Version
			}()
			synctest.Wait()
		}
		if !r.prompt() {
			t.Error("held up at once")
		}
		if time.Sleep(slowReadTime); r.prompt() {
			t.Error("a slow barrier goes unnoticed")
		}
		commit <- nil
		first := <-seen
		commit <- context.DeadlineExceeded
		if got := [...]uint64{first, <-seen, <-seen, <-seen}; got != [...]uint64{1, 2, 2, 2} {
			t.Errorf("answered by barriers %v", got)
		}
		if synctest.Wait(); r.prompt() {
			t.Error("a failed barrier goes unnoticed")
		}
	})
}
