"""Counts with redis-py until its input ends, and prints the number of each finished round.

Usage: count.py plain|cluster host port prefix keys
"""

import select
import sys

import redis

mode, host, port, prefix, count = sys.argv[1:]
connect = redis.RedisCluster if mode == "cluster" else redis.Redis
client = connect(host=host, port=int(port), decode_responses=True, client_name="counter")
keys = [f"{prefix}:{i}" for i in range(int(count))]


def check(got, want):
    if got != want:
        sys.exit(f"got {got!r}, want {want!r}")


done = 0
while not select.select([sys.stdin], [], [], 0.02)[0]:
    done += 1
    for key in keys:
        check(client.incr(key), done)
    # A plain pipeline is a transaction. This version has none for a cluster.
    pipeline = client.pipeline()
    for key in keys:
        pipeline.hincrby(f"{{{key}}}hash", "n", 1)
    check(pipeline.execute(), [done] * len(keys))
    key = keys[done % len(keys)]
    check(client.hgetall(f"{{{key}}}hash"), {"n": str(done)})
    check(client.mget(key, f"{{{key}}}missing"), [str(done), None])
    print(done, flush=True)

check(sorted(client.scan_iter(match=f"{prefix}:*", count=100)), sorted(keys))
