package main

import (
	"bytes"
	"context"
	"encoding/csv"
	"fmt"
	"net"
	"strconv"

	goredis "github.com/redis/go-redis/v9"

	"github.com/remudadb/remuda/cli/internal/bench/lab"
)

// redisKeys is how many keys the comparisons of Redis clients draw from, or hold.
const redisKeys = 10_000_000

// onBoth runs work on Remuda, with default settings, and then on Redis, which saves nothing.
func (r *rig) onBoth(ctx context.Context, work func(side int, s *lab.Server) error) error {
	if err := r.WithRemuda(ctx, nil, func(s lab.Remuda) error { return work(0, s.Server) }); err != nil {
		return err
	}
	return r.WithRedis(ctx, nil, func(s lab.Redis) error { return work(1, s.Server) })
}

func (r *rig) pipelined(ctx context.Context) error { return r.redisBenchmark(ctx, 10_000_000, 8, 256) }

func (r *rig) unpipelined(ctx context.Context) error { return r.redisBenchmark(ctx, 300_000, 50, 1) }

// redisBenchmark has redis-benchmark send so many requests of each of SET, GET and INCR.
func (r *rig) redisBenchmark(ctx context.Context, requests, clients, depth int) error {
	var tables [2][][]string
	err := r.onBoth(ctx, func(side int, s *lab.Server) error {
		host, port, _ := net.SplitHostPort(s.Addr)
		text, err := lab.Output(ctx, "redis-benchmark", "-h", host, "-p", port, "--csv", "-t", "incr,get,set",
			"-r", strconv.Itoa(redisKeys), "-n", strconv.Itoa(requests), "-c", strconv.Itoa(clients), "-P", strconv.Itoa(depth))
		if err == nil {
			tables[side], err = csv.NewReader(bytes.NewReader(text)).ReadAll()
		}
		if err != nil {
			return err
		}
		// It may send a last pipeline on each connection that it does not count.
		sum, err := sumCounters(ctx, s.Addr)
		if err == nil && (sum < requests || sum > requests+clients*depth || len(tables[side]) != 4) {
			err = fmt.Errorf("%d increments were sent, and the counters hold %d: %s", requests, sum, text)
		}
		return err
	})
	if err != nil {
		return err
	}
	const name, rate, p99 = 0, 1, 6
	for row := 1; row < len(tables[0]); row++ {
		figure := func(side, column int) float64 {
			n, _ := strconv.ParseFloat(tables[side][row][column], 64)
			return n
		}
		r.report(tables[0][row][name], "Remuda %.3f Mops/s, Redis %.3f: %.2f; p99 %.2f ms and %.2f ms: %.2f", figure(0, rate)/1e6, figure(1, rate)/1e6,
			figure(0, rate)/figure(1, rate), figure(0, p99), figure(1, p99), figure(0, p99)/figure(1, p99))
	}
	return nil
}

// sumCounters adds up the keys that redis-benchmark's INCR writes.
func sumCounters(ctx context.Context, addr string) (sum int, err error) {
	db := goredis.NewClient(&goredis.Options{Addr: addr})
	defer db.Close()
	keys := make([]string, 4000)
	for first := 0; first < redisKeys && err == nil; first += len(keys) {
		for i := range keys {
			keys[i] = counterKey(first + i)
		}
		var values []any
		values, err = db.MGet(ctx, keys...).Result()
		for _, value := range values {
			text, _ := value.(string)
			n, _ := strconv.Atoi(text) // A key that was never drawn counts for nothing.
			sum += n
		}
	}
	return sum, err
}

// counterKey spells a key as redis-benchmark does.
func counterKey(number int) string { return fmt.Sprintf("counter:%012d", number) }

func (r *rig) counterMemory(ctx context.Context) error {
	var perKey [2]float64
	err := r.onBoth(ctx, func(side int, s *lab.Server) error {
		before, err := s.PeakResident()
		if err != nil {
			return err
		}
		db := goredis.NewClient(&goredis.Options{Addr: s.Addr})
		defer db.Close()
		const batch = 10_000
		for first := 0; first < redisKeys && err == nil; first += batch {
			_, err = db.Pipelined(ctx, func(p goredis.Pipeliner) error {
				for i := range batch {
					p.Incr(ctx, counterKey(first+i))
				}
				return nil
			})
		}
		if keys := db.DBSize(ctx).Val(); err != nil || keys != redisKeys {
			return fmt.Errorf("%d keys are there: %w", keys, err)
		}
		after, err := s.PeakResident()
		perKey[side] = float64(after-before) / redisKeys
		return err
	})
	if err == nil {
		r.report("peak resident, a key", "Remuda %.1f bytes, Redis %.1f: %.2f", perKey[0], perKey[1], perKey[0]/perKey[1])
	}
	return err
}
