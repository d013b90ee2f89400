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
	"github.com/remudadb/remuda/dataplane/client"
	"github.com/remudadb/remuda/metaraft/view"
)

// busOffset puts the port of a node's cluster bus beside its own. Redis's default
// would lie among the ports that the kernel hands out.
const busOffset = 1

// reshardRedis moves the lowest slots between two masters of a Redis Cluster.
func (r *rig) reshardRedis(ctx context.Context, config bench.Config, count view.Slot) (took time.Duration, err error) {
	slots, flags := view.SlotRange(0, count-1), []string{"--cluster-enabled", "yes"}
	reshard := func(source, target redis) error {
		from, to, err := formCluster(ctx, source, target)
		if err != nil {
			return err
		}
		b := source.bench(config)
		return keepsCounters(ctx, b, func() error {
			began := time.Now()
			_, err := output(ctx, "redis-cli", "--cluster", "reshard", source.addr, "--cluster-from", from, "--cluster-to", to,
				"--cluster-slots", fmt.Sprint(count), "--cluster-pipeline", "1000", "--cluster-yes")
			took = time.Since(began)
			// A master refuses to read a key that is not its own.
			b.NewSession = func(ctx context.Context) bench.Session {
				return splitSession{dialRESP(ctx, source.addr), dialRESP(ctx, target.addr), &slots}
			}
			return err
		})
	}
	err = r.withRedis(ctx, flags, func(source redis) error {
		return r.withRedis(ctx, flags, func(target redis) error { return reshard(source, target) })
	})
	if err == nil {
		r.reportMove("Redis", config, &slots, took)
	}
	return took, err
}

// formCluster gives source every slot and target none, and returns their ids.
func formCluster(ctx context.Context, source, target redis) (sourceID, targetID string, err error) {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	ask := func(node redis, args ...string) string {
		host, port, _ := net.SplitHostPort(node.addr) // withRedis has parsed it.
		answer, failure := output(ctx, "redis-cli", append([]string{"-e", "-h", host, "-p", port, "CLUSTER"}, args...)...)
		err = cmp.Or(err, failure)
		return string(bytes.TrimSpace(answer))
	}
	host, port, _ := net.SplitHostPort(target.addr)
	ask(source, "ADDSLOTSRANGE", "0", strconv.Itoa(view.Slots-1))
	ask(source, "MEET", host, port, busPort(port))
	sourceID, targetID = ask(source, "MYID"), ask(target, "MYID")
	for _, node := range []redis{source, target} {
		waited := poll(ctx, func() error {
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

func busPort(port string) string {
	number, _ := strconv.Atoi(port) // freeAddr wrote it.
	return strconv.Itoa(number + busOffset)
}

// splitSession reads the keys of some slots from a second node.
type splitSession struct {
	*respSession
	second *respSession
	slots  *view.SlotSet
}

func (s splitSession) Get(key []byte, done client.Callback) {
	if s.slots.Has(view.SlotOf(key)) {
		s.second.Get(key, done)
	} else {
		s.respSession.Get(key, done)
	}
}

func (s splitSession) Flush() error { return cmp.Or(s.respSession.Flush(), s.second.Flush()) }
func (s splitSession) Close() error { return cmp.Or(s.respSession.Close(), s.second.Close()) }
