package main

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/remudadb/remuda/cli/internal/bench"
	"github.com/remudadb/remuda/cli/internal/bench/lab"
	"github.com/remudadb/remuda/dataplane/client"
	"github.com/remudadb/remuda/metaraft/view"
)

// reshardRedis moves the lowest slots between two masters of a Redis Cluster.
func (r *rig) reshardRedis(ctx context.Context, config bench.Config, count view.Slot) (took time.Duration, err error) {
	slots, flags := view.SlotRange(0, count-1), []string{"--cluster-enabled", "yes"}
	reshard := func(source, target lab.Redis) error {
		from, to, err := formCluster(ctx, source, target)
		if err != nil {
			return err
		}
		b := source.Bench(config)
		return keepsCounters(ctx, b, func() error {
			began := time.Now()
			_, err := lab.Output(ctx, "redis-cli", "--cluster", "reshard", source.Addr, "--cluster-from", from, "--cluster-to", to,
				"--cluster-slots", fmt.Sprint(count), "--cluster-pipeline", "1000", "--cluster-yes")
			took = time.Since(began)
			// A master refuses to read a key that is not its own.
			b.NewSession = func(ctx context.Context) bench.Session {
				return splitSession{lab.DialRESP(ctx, source.Addr), lab.DialRESP(ctx, target.Addr), &slots}
			}
			return err
		})
	}
	err = r.WithRedis(ctx, flags, func(source lab.Redis) error {
		return r.WithRedis(ctx, flags, func(target lab.Redis) error { return reshard(source, target) })
	})
	if err == nil {
		r.reportMove("Redis", config, &slots, took)
	}
	return took, err
}

// formCluster gives source every slot and target none, and returns their ids.
func formCluster(ctx context.Context, source, target lab.Redis) (sourceID, targetID string, err error) {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	ask := func(node lab.Redis, args ...string) string {
		host, port, _ := net.SplitHostPort(node.Addr) // withRedis has parsed it.
		answer, failure := lab.Output(ctx, "redis-cli", append([]string{"-e", "-h", host, "-p", port, "CLUSTER"}, args...)...)
		err = cmp.Or(err, failure)
		return string(bytes.TrimSpace(answer))
	}
	host, port, _ := net.SplitHostPort(target.Addr)
	ask(source, "ADDSLOTSRANGE", "0", strconv.Itoa(view.Slots-1))
	ask(source, "MEET", host, port, lab.BusPort(port))
	sourceID, targetID = ask(source, "MYID"), ask(target, "MYID")
	for _, node := range []lab.Redis{source, target} {
		waited := lab.Poll(ctx, func() error {
			if info := ask(node, "INFO"); err == nil && !containsAll(info, "cluster_state:ok", "cluster_known_nodes:2") {
				return fmt.Errorf("the Redis Cluster has not formed: %s", info)
			}
			return nil
		})
		err = cmp.Or(err, waited)
	}
	return sourceID, targetID, err
}

func containsAll(text string, parts ...string) bool {
	return !slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(text, part) })
}

// splitSession reads the keys of some slots from a second node.
type splitSession struct {
	*lab.RESPSession
	second *lab.RESPSession
	slots  *view.SlotSet
}

func (s splitSession) Get(key []byte, done client.Callback) {
	if s.slots.Has(view.SlotOf(key)) {
		s.second.Get(key, done)
	} else {
		s.RESPSession.Get(key, done)
	}
}

func (s splitSession) Flush() error { return cmp.Or(s.RESPSession.Flush(), s.second.Flush()) }
func (s splitSession) Close() error { return cmp.Or(s.RESPSession.Close(), s.second.Close()) }
