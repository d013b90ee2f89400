package soak

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/remudadb/remuda/dataplane/client"
	"github.com/remudadb/remuda/metaraft/view"
	"github.com/remudadb/remuda/testcluster/internal/history"
)

const (
	// A round is short, since each unknown outcome can double the time of its check.
	roundOps  = 12
	roundKeys = 2
)

// contend has all clients race on fresh keys, in round after round, and checks each history.
func (tr *traffic) contend(ctx context.Context, lane int) {
	random := tr.random(20 + lane)
	for round := 0; tr.going(ctx); round++ {
		before := tr.era()
		h, ops := tr.race(ctx, fmt.Sprint("contested:", lane, ":", round, ":"), random)
		var replays error
		for _, c := range tr.natives {
			replays = errors.Join(replays, c.Sync(ctx))
		}
		// Another caller may have got in before a delete or a swap is replayed.
		if tr.durable || !errors.Is(replays, client.ErrReplayFailed) || errors.Is(replays, client.ErrOutcomeUnknown) {
			tr.fail(replays)
		}
		// A reply from memory is provisional if its node is killed or failed over.
		if tr.durable || tr.era() == before {
			tr.fail(h.Check())
			tr.tally.add(historyOps, ops)
		}
	}
}

// era changes when a data node dies, or a native client hears of a failover.
func (tr *traffic) era() string {
	era := fmt.Sprint(tr.deaths.Load())
	for _, c := range tr.natives {
		for _, n := range c.Map().Nodes {
			if n.Role == view.Data {
				era += fmt.Sprint(n.ID, n.Standing == view.Failed)
			}
		}
	}
	return era
}

func (tr *traffic) race(ctx context.Context, prefix string, random *rand.Rand) (*history.History, int64) {
	var ops atomic.Int64
	var racers sync.WaitGroup
	h := new(history.History)
	run := func(kinds []history.Kind, do func(history.Op, *rand.Rand)) {
		random := rand.New(rand.NewPCG(random.Uint64(), 0))
		racers.Go(func() {
			for range roundOps {
				sleep(ctx, time.Duration(random.Int64N(int64(6*beat))))
				do(history.Op{
					Kind: pick(random, kinds), Key: fmt.Sprint(prefix, random.IntN(roundKeys)),
					Value: strconv.Itoa(random.IntN(8)), Expected: strconv.Itoa(random.IntN(8)), By: 1 + random.Int64N(3),
				}, random)
				ops.Add(1)
			}
		})
	}
	kinds := []history.Kind{history.Get, history.Get, history.Set, history.Delete, history.Incr, history.Incr}
	for _, c := range tr.natives {
		run(append([]history.Kind{history.CompareAndSwap}, kinds...), func(op history.Op, _ *rand.Rand) {
			if outcome := h.Do(ctx, c, op).Outcome; outcome == history.Unknown || outcome == history.Refused {
				tr.fail(fmt.Errorf("%v of %s: %s", op, op.Key, outcome))
			}
		})
	}
	// Redis clients give up on a round sooner than native ones.
	hasty, cancel := context.WithTimeout(ctx, redisTime)
	defer cancel()
	run(kinds, func(op history.Op, _ *rand.Rand) {
		if hasty.Err() == nil {
			doByRedis(hasty, h, tr.cluster, op)
		}
	})
	// This one asks any node, and so also one that wrongly takes itself for the owner.
	run(kinds[:1], func(op history.Op, random *rand.Rand) {
		glance, cancel := context.WithTimeout(hasty, redisTime/10)
		defer cancel()
		doByRedis(glance, h, tr.direct[pick(random, dataHosts)], op)
	})
	racers.Wait()
	return h, ops.Load()
}
