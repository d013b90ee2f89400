package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/remudadb/remuda/cli/internal/bench"
	"github.com/remudadb/remuda/cli/internal/bench/lab"
	"github.com/remudadb/remuda/dataplane"
	"github.com/remudadb/remuda/dataplane/client"
	"github.com/remudadb/remuda/metaraft/view"
)

// failover kills d1. The two survivors own only a tenth of the slots each, so
// that the whole cluster fits one machine.
func (r *rig) failover(ctx context.Context) error {
	lost := view.SlotRange(2*tenth, view.Slots-1)
	config := r.workload
	config.Keys = max(1, r.lost/r.recordBytes()*view.Slots/uint64(lost.Len()))
	var served, adopted time.Duration
	err := r.WithTier(true, func(flags []string) error {
		return r.WithCluster(ctx, 3, flags, func(c lab.Cluster) error {
			for i, name := range []string{"d2", "d3"} {
				slots := view.SlotRange(view.Slot(i*tenth), view.Slot((i+1)*tenth-1))
				if _, err := c.Migrate(ctx, name, &slots); err != nil {
					return err
				}
			}
			return c.Drive(ctx, config, func(b *bench.Bench) error {
				return keepsCounters(ctx, b, func() (err error) {
					if err := c.CheckHolds(ctx, "d1", &lost, config); err != nil {
						return err
					}
					served, adopted, err = loseFirstNode(ctx, c, &lost)
					return err
				})
			})
		})
	})
	if err == nil {
		keys := config.KeysIn(&lost)
		r.report("lost", "%s in %d records and %d slots, after a run of %v", humanize.IBytes(uint64(keys)*r.recordBytes()), keys, lost.Len(), config.Duration)
		r.report("served again", "%.2f s after kill -9: a read and a write in every slot", served.Seconds())
		r.report("adoptions ended", "%.2f s after kill -9, verified", adopted.Seconds())
	}
	return err
}

// loseFirstNode kills d1 and erases its directory. Both times count from the kill,
// and the first is that of a session which was open before it.
func loseFirstNode(ctx context.Context, c lab.Cluster, slots *view.SlotSet) (served, adopted time.Duration, err error) {
	ctx, cancel := context.WithTimeout(ctx, lab.StartTimeout)
	defer cancel()
	meta, victim := c.Nodes[0], c.Nodes[1]
	db, err := client.Dial(ctx, []string{meta.Addr}, client.WithRetryTimeout(lab.StartTimeout))
	if err != nil {
		return 0, 0, err
	}
	defer func() { err = errors.Join(err, db.Close()) }()
	session, keys := db.NewSession(ctx), keyPerSlot(slots)
	for _, key := range keys {
		session.Incr(key, 1, nil)
	}
	if err := session.Sync(); err != nil {
		return 0, 0, err
	}

	began := time.Now()
	victim.Kill()
	if err := os.RemoveAll(victim.Dir); err != nil {
		return 0, 0, err
	}
	if err := probe(session, keys); err != nil {
		return 0, 0, err
	}
	served = time.Since(began)
	err = lab.Poll(ctx, func() error {
		m, err := (dataplane.Credentials{}).FetchMap(ctx, meta.Addr)
		if err != nil {
			return err
		}
		owns := slices.ContainsFunc(m.Nodes, func(n view.Node) bool { return n.Name == "d1" && n.View.Slots.Len() > 0 })
		if owns || len(m.Adoptions) > 0 {
			return errors.New("the adoptions have not ended")
		}
		return nil
	})
	adopted = time.Since(began)
	return served, adopted, cmp.Or(err, session.Close())
}

// probe reads each key, which must count one, and increments it.
func probe(session *client.Session, keys [][]byte) error {
	var failure error
	check := func(r *client.Result, right bool) {
		if failure == nil && (r.Err != nil || !right) {
			failure = fmt.Errorf("key %s: %w", r.Key, cmp.Or(r.Err, bench.ErrNotVerified))
		}
	}
	read := func(r *client.Result) { check(r, string(r.Value) == "1") }
	written := func(r *client.Result) { check(r, r.Int == 2) }
	for _, key := range keys {
		session.Get(key, read)
		session.Incr(key, 1, written)
	}
	err := session.Flush()
	return cmp.Or(failure, err)
}

// keyPerSlot returns keys that are longer than any of a benchmark's.
func keyPerSlot(slots *view.SlotSet) (keys [][]byte) {
	var found view.SlotSet
	for i, want := 0, slots.Len(); len(keys) < want; i++ {
		key := fmt.Append(nil, "failover:", i)
		if slot := view.SlotOf(key); slots.Has(slot) && !found.Has(slot) {
			found.Add(slot)
			keys = append(keys, key)
		}
	}
	return keys
}
