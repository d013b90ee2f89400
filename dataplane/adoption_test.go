package dataplane

import (
	"context"
	"errors"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"github.com/remudadb/remuda/metaraft/view"
)

// estates counts the estates that a node's log reports.
type estates struct{ atomic.Int32 }

func (e *estates) Write(line []byte) (int, error) {
	if strings.Contains(string(line), "recovered a failed node's slots") {
		e.Add(1)
	}
	return len(line), nil
}

func TestSlotsThatCanNoLongerBeDividedAreAdoptedInHalves(t *testing.T) {
	if testing.Short() {
		t.Skip("it takes many keys")
	}
	const keys = 300_000
	tier, err := OpenTier(context.Background(), t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	c := newCluster(t, 2, func(c *StoreConfig) { c.Tier, c.Cluster, c.CommitInterval = tier, "test", 200*time.Millisecond })
	failed, heir, opened := c.nodes[0], c.nodes[1], new(estates)
	c.fill(keys)
	failed.stop()
	heir.stop()
	heir.logger = zerolog.New(opened)
	heir.start()
	// This leaves the heir room for all the entries, but not for an estate of them as well.
	if !heir.store().Reserve(MinMemory - runtimeMemory - 46<<20) {
		t.Fatal("the memory can't be set aside")
	}
	release := c.hold(gate(view.ReportTargetDone))
	defer release()
	c.change(func(m *view.Map) {
		m.Nodes[0].Standing = view.Failed
		remap(m, &allSlots, failed.id, heir.id)
		m.Adoptions = []view.Adoption{{ID: 1, Source: failed.id, Heir: heir.id, Slots: allSlots, Logs: []view.LogID{1}, Transferred: true}}
	})
	s := c.dial().NewSession(c.ctx)
	c.must(errors.Join(addToAll(s, keys, 1), s.Close()))
	c.reach(gate(view.ReportTargetDone))
	if c.expect(keys, 2); opened.Load() < 2 {
		t.Errorf("the slots came in %d parts", opened.Load())
	}
}
