package soak

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/remudadb/remuda/dataplane/client"
	"github.com/remudadb/remuda/testcluster/internal/history"
)

// redisTime bounds the wait for a reply. After it, the command may or may not have run.
const redisTime = 5 * time.Second

// silence drops what go-redis would print of each failed dial.
type silence struct{}

func (silence) Printf(context.Context, string, ...any) {}

// dialRedis makes clients that never send a command twice, so that each doubt is counted.
func (tr *traffic) dialRedis(addresses map[host]string) {
	redis.SetLogger(silence{})
	var seeds []string
	tr.direct = map[host]*redis.Client{}
	for h, address := range addresses {
		seeds = append(seeds, address)
		tr.direct[h] = redis.NewClient(&redis.Options{
			Addr: address, MaxRetries: -1, DialerRetries: 1, DialTimeout: time.Second, ReadTimeout: redisTime, ContextTimeoutEnabled: true,
		})
	}
	tr.cluster = redis.NewClusterClient(&redis.ClusterOptions{
		Addrs: seeds, MaxRedirects: -1, MaxRetries: -1, DialerRetries: 1, DialTimeout: time.Second, ReadTimeout: redisTime,
		ContextTimeoutEnabled: true, ClusterStateReloadInterval: time.Second,
	})
}

// refused reports whether err is a node's answer, and so says that the command did not run.
func refused(err error) bool {
	_, answered := errors.AsType[redis.Error](err)
	return answered
}

func accountKeys(i int) (credit, debit string) {
	return fmt.Sprintf("{account%d}:credit", i), fmt.Sprintf("{account%d}:debit", i)
}

// transfer works on every so many accounts, from first.
func (tr *traffic) transfer(ctx context.Context, first, every int) {
	for random := tr.random(10 + first); tr.going(ctx) && sleep(ctx, 2*beat); {
		i, amount := first+every*random.IntN(len(tr.accounts)/every), 1+random.Int64N(1000)
		credit, debit := accountKeys(i)
		owner, err := tr.cluster.MasterForKey(ctx, credit)
		if err != nil {
			continue
		}
		pipe := owner.Pipeline()
		pipe.Do(ctx, "multi")
		pipe.Do(ctx, "incrby", credit, amount)
		pipe.Do(ctx, "decrby", debit, amount)
		exec, wait := pipe.Do(ctx, "exec"), redis.NewCmd(ctx, "waitaof", 1, 0, redisTime.Milliseconds()/2)
		if !tr.durable {
			_ = pipe.Process(ctx, wait) // It only queues.
		}
		_, _ = pipe.Exec(ctx) // Each command has its own error.
		sums, err := exec.Int64Slice()
		synced, _ := wait.Int64Slice()
		switch {
		case refused(err):
		case err == nil && (len(sums) != 2 || sums[0] != -sums[1] || sums[0] < tr.accounts[i].sure+amount):
			tr.fail(fmt.Errorf("moving %d in account %d, of %+v, gave %v", amount, i, tr.accounts[i], sums))
		case err == nil && (tr.durable || len(synced) > 0 && synced[0] == 1):
			tr.accounts[i].sure += amount
			tr.tally.add(redisTransfers, 1)
		default:
			tr.accounts[i].doubtful += amount
			tr.tally.add("Redis transactions in doubt", 1)
		}
	}
}

func (tr *traffic) auditAccounts(ctx context.Context) error {
	for i, a := range tr.accounts {
		var sums [2]int64
		credit, debit := accountKeys(i)
		for j, key := range []string{credit, debit} {
			value, err := tr.natives[0].Get(ctx, []byte(key))
			if err == nil {
				sums[j], err = strconv.ParseInt(string(value), 10, 64)
			}
			if err != nil && !errors.Is(err, client.ErrNotFound) {
				return fmt.Errorf("%s: %w", key, err)
			}
		}
		if err := a.check(sums[0], sums[1]); err != nil {
			return fmt.Errorf("account %d: %w", i, err)
		}
	}
	return nil
}

// doByRedis is History.Do for a Redis client.
func doByRedis(ctx context.Context, h *history.History, c redis.Cmdable, op history.Op) {
	end, result := h.Begin(op), history.Result{Outcome: history.OK}
	var n int64
	var err error
	switch op.Kind {
	case history.Get:
		result.Value, err = c.Get(ctx, op.Key).Result()
	case history.Set:
		err = c.Set(ctx, op.Key, op.Value, 0).Err()
	case history.Incr:
		n, err = c.IncrBy(ctx, op.Key, op.By).Result()
		result.Value = strconv.FormatInt(n, 10)
	case history.Delete:
		if n, err = c.Del(ctx, op.Key).Result(); err == nil && n == 0 {
			err = redis.Nil
		}
	default:
		panic(fmt.Sprintf("soak: Redis has no %q", op.Kind))
	}
	switch {
	case errors.Is(err, redis.Nil):
		result = history.Result{Outcome: history.NotFound}
	case refused(err):
		result = history.Result{Outcome: history.Refused}
	case err != nil:
		result = history.Result{Outcome: history.Unknown}
	}
	end(result)
}
