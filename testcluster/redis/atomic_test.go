package redis_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/remudadb/remuda/metaraft/view"
	"github.com/remudadb/remuda/testcluster/internal/harness"
)

// accounts are groups of keys under one hash tag each, which only change together.
type accounts struct {
	t      *testing.T
	client *redis.ClusterClient
	// paid counts the acknowledged payments into each, and all those into any.
	paid [600]atomic.Int64
	all  atomic.Int64
	// faulty is set once nodes die, and unsure counts the transactions that have failed since.
	faulty bool
	unsure atomic.Int64
}

func accountKey(i int, part string) string { return fmt.Sprintf("{account:%d}%s", i, part) }

// pay changes an account by a transaction, and by a command with several keys.
func (a *accounts) pay(ctx context.Context, i int) error {
	var credit, debit *redis.IntCmd
	// The client does not resend a transaction that may have run, and retries others only on the same node.
	brief, cancel := context.WithCancel(ctx)
	defer cancel()
	if a.faulty {
		defer time.AfterFunc(time.Second, cancel).Stop()
	}
	_, err := a.client.TxPipelined(brief, func(p redis.Pipeliner) error {
		credit, debit = p.HIncrBy(ctx, accountKey(i, "hash"), "credit", 1), p.Decr(ctx, accountKey(i, "debit"))
		return nil
	})
	switch {
	case err != nil && a.faulty:
		a.unsure.Add(1)
	case err != nil:
		return err
	case credit.Val() != -debit.Val():
		return fmt.Errorf("a transaction saw %v and %v", credit, debit)
	default:
		a.paid[i].Add(1)
	}
	pair, err := a.client.MGet(ctx, accountKey(i, "left"), accountKey(i, "right")).Result()
	if err != nil {
		return err
	} else if pair[0] != pair[1] {
		return fmt.Errorf("account %d has the pair %v", i, pair)
	}
	stamp := a.all.Add(1)
	return a.client.MSet(ctx, accountKey(i, "left"), stamp, accountKey(i, "right"), stamp).Err()
}

// during has payments go on before, through and after an event, and fails at any error.
func (a *accounts) during(event func()) {
	a.t.Helper()
	var payers sync.WaitGroup
	var stopped atomic.Bool
	defer payers.Wait()
	defer stopped.Store(true)
	for range 8 {
		payers.Go(func() {
			for !stopped.Load() {
				if err := a.pay(a.t.Context(), rand.N(len(a.paid))); err != nil {
					a.t.Error(err)
					return
				}
			}
		})
	}
	advance := func() {
		goal := a.all.Load() + 50
		harness.Eventually(a.t, "payments", func() bool { return a.all.Load() >= goal || a.t.Failed() })
	}
	advance()
	event()
	advance()
}

// audit checks that each account is whole, and has had each acknowledged payment once.
func (a *accounts) audit() {
	a.t.Helper()
	ctx, unsure := a.t.Context(), a.unsure.Swap(0)
	replies, _ := a.client.Pipelined(ctx, func(p redis.Pipeliner) error {
		for i := range a.paid {
			p.HIncrBy(ctx, accountKey(i, "hash"), "credit", 0)
			p.IncrBy(ctx, accountKey(i, "debit"), 0)
			p.MGet(ctx, accountKey(i, "left"), accountKey(i, "right"))
		}
		return nil
	})
	for i := range a.paid {
		for _, reply := range replies[3*i:][:3] {
			harness.Must(a.t, reply.Err())
		}
		credit, debit, pair := replies[3*i].(*redis.IntCmd).Val(), replies[3*i+1].(*redis.IntCmd).Val(), replies[3*i+2].(*redis.SliceCmd).Val()
		paid := a.paid[i].Swap(credit)
		if unsure -= credit - paid; credit != -debit || pair[0] != pair[1] || credit < paid || unsure < 0 {
			a.t.Fatalf("after %d payments: %v", paid, replies[3*i:][:3])
		}
	}
}

// chill pushes all records of the node that owns slot 0 out of its memory.
func (a *accounts) chill() {
	a.t.Helper()
	filler := "filler"
	for i := 0; view.SlotOf([]byte(filler)) != 0; i++ {
		filler = fmt.Sprint("filler", i)
	}
	value := strings.Repeat("x", 64<<10)
	for round := range 16 {
		_, err := a.client.Pipelined(a.t.Context(), func(p redis.Pipeliner) error {
			for i := range 112 {
				p.Set(a.t.Context(), fmt.Sprintf("{%s}%d:%d", filler, round, i), value, 0)
			}
			return nil
		})
		harness.Must(a.t, err)
	}
}

func TestRedisTransactionsStayWholeThroughAMigrationACrashAndAFailover(t *testing.T) {
	t.Parallel()
	c := harness.New(t, harness.Options{AckDurable: true, Shared: "file://" + t.TempDir()})
	d1, d2 := c.Data[0], c.AddDataNode()
	d2.Start()
	c.WaitServing()
	a := &accounts{t: t, client: redis.NewClusterClient(&redis.ClusterOptions{
		Addrs: c.MetaAddrs(), ReadTimeout: harness.Patience,
		// Its retries have to outlast a failover, of which only a reload tells it.
		MaxRedirects: 1000, MaxRetryBackoff: 100 * time.Millisecond, ClusterStateReloadInterval: 200 * time.Millisecond,
	})}
	defer a.client.Close()
	a.audit()
	a.chill()

	before := harness.ReportOf(t, d1).DiskReads
	a.during(func() {
		if harness.ReportOf(t, d1).DiskReads == before {
			t.Error("no account was cold")
		}
		harness.Succeeds(t, c.Run("migrate", "--from", "d1", "--to", "d2", "--slots", "8192-16383"))
	})
	a.audit()

	a.faulty = true
	a.during(func() { d1.Crash() })
	a.audit()
	a.during(func() {
		d2.Kill()
		d2.Erase()
		harness.Succeeds(t, c.Run("failover", "d2"))
	})
	a.audit()
}
