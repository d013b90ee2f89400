package harness_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/remudadb/remuda/dataplane/client"
	"github.com/remudadb/remuda/node"
	"github.com/remudadb/remuda/testcluster/internal/harness"
	"github.com/remudadb/remuda/testcluster/internal/history"
)

func TestMain(m *testing.M) { harness.Main(m) }

func TestAPausedNodeIsSilentUntilResumed(t *testing.T) {
	c := harness.New(t, harness.Options{})
	c.Data[0].Pause()
	harness.Eventually(t, "silence", func() bool {
		ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
		defer cancel()
		_, err := node.FetchMap(ctx, c.Addr())
		return err != nil
	})
	c.Data[0].Resume()
	c.WaitServing()
}

func TestAFailpointKillsOnlyTheRunThatHasIt(t *testing.T) {
	c := harness.New(t, harness.Options{})
	d1 := c.Data[0]
	d1.Env = []string{"REMUDA_FAILPOINT=journal-synced:1"}
	d1.Restart()
	writer := c.Command("incr", "k").Start(t)
	if err := d1.Wait(); !errors.Is(err, harness.ErrKilled) {
		t.Fatalf("the node ended with %v", err)
	}
	d1.Env = nil
	d1.Start()
	writer.Wait()
	if got := harness.Succeeds(t, c.Run("get", "k")); got != "1\n" {
		t.Errorf("got %q", got)
	}
}

// This is the harness end to end: clients, a recorded history, and each way to break a node.
func TestAHistoryAcrossFaultsIsRecordedAndChecked(t *testing.T) {
	c := harness.New(t, harness.Options{AckDurable: true, CommitInterval: 2 * time.Millisecond})
	store, err := client.Dial(t.Context(), []string{c.Addr()}, client.WithRetryTimeout(harness.Patience))
	harness.Must(t, err)
	defer store.Close()

	var h history.History
	var workers sync.WaitGroup
	var done atomic.Bool
	var successes atomic.Int64
	defer done.Store(true)
	kinds := []history.Kind{history.Get, history.Set, history.Delete, history.Incr, history.CompareAndSwap}
	for seed := range uint64(4) {
		workers.Go(func() {
			random := rand.New(rand.NewPCG(seed, 0))
			digit := func() string { return fmt.Sprint(random.IntN(3)) }
			for !done.Load() {
				op := history.Op{Kind: kinds[random.IntN(len(kinds))], Key: digit() + digit(), Value: digit(), Expected: digit(), By: 1}
				if h.Do(t.Context(), store, op).Outcome == history.OK {
					successes.Add(1)
				}
			}
		})
	}
	d1, link := c.Data[0], c.Data[0].ClientLink()
	for _, fault := range []func(){
		func() { link.Delay(time.Millisecond) },
		func() { link.Cut(); link.Heal() },
		func() { d1.Kill(); d1.Start() },
		d1.Restart,
	} {
		fault()
		goal := successes.Load() + 50
		harness.Eventually(t, "progress", func() bool { return successes.Load() >= goal })
	}
	done.Store(true)
	workers.Wait()
	harness.Must(t, h.Check())

	h.Begin(history.Op{Kind: history.Get, Key: "00"})(history.Result{Outcome: history.OK, Value: "never written"})
	if h.Check() == nil {
		t.Error("a false read passed the check")
	}
}
