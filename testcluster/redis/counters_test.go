package redis_test

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/remudadb/remuda/testcluster/internal/harness"
)

const (
	// counterKeys is enough for each client to have keys on both sides of any move.
	counterKeys = 12
	// python is the one that sees Debian's packages.
	python = "/usr/bin/python3"
)

// redisCounter is a Redis client at work. Each round adds 1 to each of its keys,
// and to a field of the hash beside it, and checks the replies.
type redisCounter struct {
	name     string
	rounds   atomic.Int64
	stopping context.Context
	stop     context.CancelFunc
	done     chan struct{}
	err      error
}

// counting is how one client counts, until it is to stop.
type counting func(c *redisCounter, cluster bool, address string) error

func (c *redisCounter) key(i int) string  { return c.name + ":" + strconv.Itoa(i) }
func (c *redisCounter) hash(i int) string { return "{" + c.key(i) + "}hash" }

func (c *redisCounter) going() bool {
	time.Sleep(20 * time.Millisecond)
	return c.stopping.Err() == nil
}

type redisCounters []*redisCounter

func startCounters(t *testing.T, clients map[string]counting, cluster bool, address string) (all redisCounters) {
	for name, count := range clients {
		c := &redisCounter{name: name + "-" + clientMode(cluster), done: make(chan struct{})}
		c.stopping, c.stop = context.WithCancel(t.Context())
		go func() {
			defer close(c.done)
			c.err = count(c, cluster, address)
		}()
		t.Cleanup(func() { <-c.done })
		all = append(all, c)
	}
	return all
}

func clientMode(cluster bool) string {
	if cluster {
		return "cluster"
	}
	return "plain"
}

// advance waits until each has done some more rounds.
func (all redisCounters) advance(t *testing.T) {
	t.Helper()
	for _, c := range all {
		goal := c.rounds.Load() + 3
		harness.Eventually(t, c.name+" to go on", func() bool {
			select {
			case <-c.done:
				t.Fatalf("%s has ended: %v", c.name, c.err)
			default:
			}
			return c.rounds.Load() >= goal
		})
	}
}

// finish stops them, and checks their totals.
func (all redisCounters) finish(t *testing.T, reader redis.Cmdable) {
	t.Helper()
	all.advance(t)
	for _, c := range all {
		c.stop()
	}
	for _, c := range all {
		if <-c.done; c.err != nil {
			t.Fatalf("%s: %v", c.name, c.err)
		}
		for i := range counterKeys {
			value, field := reader.Get(t.Context(), c.key(i)), reader.HGet(t.Context(), c.hash(i), "n")
			if want := fmt.Sprint(c.rounds.Load()); value.Val() != want || field.Val() != want {
				t.Fatalf("%s did %s rounds, but %v and %v", c.name, want, value, field)
			}
		}
	}
}

// countByScript runs a program that prints a line for each round, until its input ends.
func countByScript(program ...string) counting {
	return func(c *redisCounter, cluster bool, address string) error {
		host, port, _ := net.SplitHostPort(address)
		ctx, cancel := context.WithTimeout(context.Background(), harness.Patience)
		defer cancel()
		cmd := exec.CommandContext(ctx, program[0], slices.Concat(program[1:], []string{clientMode(cluster), host, port, c.name, fmt.Sprint(counterKeys)})...)
		input, inputErr := cmd.StdinPipe()
		output, outputErr := cmd.StdoutPipe()
		var complaints bytes.Buffer
		cmd.Stderr = &complaints
		if err := errors.Join(inputErr, outputErr, cmd.Start()); err != nil {
			return err
		}
		context.AfterFunc(c.stopping, func() { input.Close() })
		for lines := bufio.NewScanner(output); lines.Scan(); {
			c.rounds.Add(1)
		}
		if err := cmd.Wait(); err != nil {
			return fmt.Errorf("%w\n%s", err, &complaints)
		}
		return nil
	}
}

// redisTool runs redis-cli or redis-benchmark to its end.
func redisTool(program, address, input string, args ...string) (string, error) {
	host, port, _ := net.SplitHostPort(address)
	ctx, cancel := context.WithTimeout(context.Background(), harness.Patience)
	defer cancel()
	cmd := exec.CommandContext(ctx, program, append([]string{"-h", host, "-p", port}, args...)...)
	cmd.Stdin = strings.NewReader(input)
	output, err := cmd.CombinedOutput()
	if err != nil {
		err = fmt.Errorf("%s %v: %w\n%s", program, args, err, output)
	}
	return string(output), err
}

func countByRedisCLI(c *redisCounter, cluster bool, address string) error {
	var input string
	for i := range counterKeys {
		input += fmt.Sprintf("INCR %s\nHINCRBY %s n 1\n", c.key(i), c.hash(i))
	}
	args := []string{"-3"}
	if cluster {
		args = []string{"-c"}
	}
	for c.going() {
		output, err := redisTool("redis-cli", address, input, args...)
		if err != nil {
			return err
		}
		replies := slices.DeleteFunc(slices.Collect(strings.Lines(output)), func(line string) bool { return strings.HasPrefix(line, "-> Redirected") })
		if strings.Join(replies, "") != strings.Repeat(fmt.Sprintln(c.rounds.Add(1)), 2*counterKeys) {
			return fmt.Errorf("round %d gave %q", c.rounds.Load(), output)
		}
	}
	return nil
}

func countByGoRedis(c *redisCounter, cluster bool, address string) error {
	// A busy test machine must not make it resend.
	client := redis.NewUniversalClient(&redis.UniversalOptions{Addrs: []string{address}, IsClusterMode: cluster, ReadTimeout: harness.Patience})
	defer client.Close()
	ctx := context.Background()
	for c.going() {
		round := c.rounds.Load() + 1
		var sums []*redis.IntCmd
		_, err := client.Pipelined(ctx, func(p redis.Pipeliner) error {
			for i := range counterKeys {
				sums = append(sums, p.Incr(ctx, c.key(i)))
			}
			return nil
		})
		for i := 0; i < counterKeys && err == nil; i++ {
			var fields *redis.MapStringStringCmd
			if _, err = client.TxPipelined(ctx, func(p redis.Pipeliner) error {
				p.HIncrBy(ctx, c.hash(i), "n", 1)
				fields = p.HGetAll(ctx, c.hash(i))
				return nil
			}); err == nil && (sums[i].Val() != round || fields.Val()["n"] != fmt.Sprint(round)) {
				err = fmt.Errorf("round %d gave %v and %v", round, sums[i], fields)
			}
		}
		if err != nil {
			return err
		}
		c.rounds.Store(round)
	}
	return nil
}
