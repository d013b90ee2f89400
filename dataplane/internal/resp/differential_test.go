package resp

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

var seeds = flag.Int("seeds", 2, "how many seeds each differential test runs")

// stillClock is a store's clock that only the test moves.
type stillClock struct{ millis atomic.Int64 }

func newStillClock() *stillClock {
	c := new(stillClock)
	c.millis.Store(time.Now().UnixMilli())
	return c
}

func (c *stillClock) now() time.Time { return time.UnixMilli(c.millis.Load()) }

// comparison is one seeded run against Redis, over two connections.
type comparison struct {
	script
	t     *testing.T
	rig   *rig
	clock *stillClock
	twins [2]twin
	// aside is never in a transaction.
	aside twin
	// queueing is set for a connection that may be in one.
	queueing [2]bool
	history  []string
}

func TestCommandsAgreeWithRedis(t *testing.T) {
	oracle := startOracle(t)
	for _, mode := range []struct {
		name string
		options
		transactions, watches bool
	}{
		{"plain", options{}, false, false},
		{"watching", options{}, true, true},
		{"cold", options{tiny: true}, true, true},
		// A watch can't tell keys with one hash apart.
		{"colliding", options{tiny: true, colliding: true}, true, false},
	} {
		for seed := range *seeds {
			protocol := strconv.Itoa(2 + seed%2)
			t.Run(fmt.Sprintf("%s/seed=%d/RESP%s", mode.name, seed, protocol), func(t *testing.T) {
				c := &comparison{script: script{rand.New(rand.NewPCG(uint64(seed), uint64(len(mode.name)))), mode.watches}, t: t, clock: newStillClock()}
				mode.now = c.clock.now
				c.rig = newRig(t, mode.options)
				c.connect(oracle, protocol)
				for round := range 1500 {
					if c.runBatch(mode.transactions); c.oneIn(25) {
						c.letExpire(c.pick(choices["K"]...))
					}
					if mode.tiny && round%25 == 0 {
						c.aside.ours.chill()
					}
					if round%100 == 99 {
						c.compareAll()
					}
				}
				if mode.tiny && c.rig.store.Stats().DiskReads == 0 {
					t.Error("no record was read from the disk")
				}
			})
		}
	}
}

func (c *comparison) connect(oracle, protocol string) {
	c.aside = newTwin(c.t, c.rig, oracle)
	c.aside.agree("FLUSHALL")
	for i := range c.twins {
		w := newTwin(c.t, c.rig, oracle)
		w.ours.do("HELLO", protocol)
		w.redis.do("HELLO", protocol)
		c.twins[i] = w
	}
}

// runBatch sends one command or a pipeline on one of the connections.
func (c *comparison) runBatch(transactions bool) {
	i, size := c.IntN(2), 1
	if c.oneIn(3) {
		size += c.IntN(30)
	}
	var batch [][]string
	for len(batch) < size {
		args := c.command()
		if transactions && c.oneIn(4) {
			args = c.control(i)
		}
		// Within EXEC's reply all must be exact.
		if !c.queueing[i] || tolerance(args, 0) == 0 {
			batch = append(batch, args)
		}
	}
	c.compare(c.twins[i], batch...)
}

// control returns a command that steers a transaction.
func (c *comparison) control(i int) []string {
	shape := c.pick("multi", "multi", "multi", "watch K * K", "watch K", "watch K", "unwatch", "exec", "discard", "multi V")
	if c.queueing[i] {
		shape = c.pick("exec", "exec", "exec", "exec", "exec", "exec", "exec", "discard", "exec V", shape)
	}
	if !c.watching && strings.HasPrefix(shape, "watch") {
		shape = "watch"
	}
	c.queueing[i] = shape == "multi" || c.queueing[i] && shape != "exec" && shape != "discard"
	return c.expand(nil, shape)
}

// tolerance returns by how much the clocks can make a command's reply differ from want.
func tolerance(args []string, want int64) int64 {
	unit := map[string]int64{"ttl": 1, "pttl": 1000, "expiretime": 1, "pexpiretime": 1000}[strings.ToLower(args[0])]
	// No time from now reaches that far.
	if want < 0 || strings.HasSuffix(args[0], "time") && want >= 1e13*unit {
		return 0
	}
	return unit * int64(patience/time.Second)
}

func (c *comparison) compare(w twin, batch ...[]string) {
	var raw strings.Builder
	for _, args := range batch {
		raw.WriteString(c.request(args))
	}
	w.write(raw.String())
	for _, args := range batch {
		got, want := w.ours.read(), w.redis.read()
		c.history = append(c.history, fmt.Sprintf("%d: %.40q → %.80q", slices.Index(c.twins[:], w), args, want))
		if a, b := integerIn(got), integerIn(want); got != want && (a < 0 || b < 0 || max(a-b, b-a) > tolerance(args, b)) {
			c.t.Fatalf("%s\ngot  %.600q\nwant %.600q", strings.Join(c.history[max(len(c.history)-40, 0):], "\n"), got, want)
		}
	}
}

// integerIn returns that of a reply, or else -1.
func integerIn(reply string) int64 {
	n, err := strconv.ParseInt(strings.TrimSpace(reply[1:]), 10, 64)
	if reply[0] != ':' || err != nil {
		return -1
	}
	return n
}

// letExpire leaves an expired record in the store, where a deadline in the past would delete it.
func (c *comparison) letExpire(key string) {
	c.aside.ours.expect(c.aside.redis.do("PEXPIREAT", key, "1"), "PEXPIREAT", key, strconv.FormatInt(c.clock.millis.Load()+1, 10))
	c.clock.millis.Add(2)
	c.rig.store.Now()
	c.history = append(c.history, fmt.Sprintf("%q expires", key))
}

func (c *comparison) compareAll() {
	for _, key := range choices["K"] {
		c.compare(c.aside, []string{"get", key}, []string{"hgetall", key}, []string{"pexpiretime", key})
	}
	sorted := func(p *peer) []string { return slices.Sorted(strings.SplitSeq(p.do("KEYS", "*"), "\r\n")) }
	if got, want := sorted(c.aside.ours), sorted(c.aside.redis); !slices.Equal(got, want) {
		c.t.Fatalf("KEYS: got %q, want %q", got, want)
	}
}

// TestWatchesAgreeWithRedis asks of one command at a time whether it counts as a change.
func TestWatchesAgreeWithRedis(t *testing.T) {
	oracle := startOracle(t)
	for seed := range *seeds {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			c := &comparison{script: script{rand.New(rand.NewPCG(uint64(seed), 0)), true}, t: t, rig: newRig(t, options{})}
			c.connect(oracle, "2")
			for range 4000 {
				args := c.command()
				c.compare(c.twins[0], []string{"watch", args[min(1+c.IntN(8)/7, len(args)-1)]}, args, []string{"multi"}, []string{"exec"})
			}
		})
	}
}

func TestFloatSumsAgreeWithRedis(t *testing.T) {
	oracle := startOracle(t)
	c := &comparison{script: script{Rand: rand.New(rand.NewPCG(1, 1))}, t: t, rig: newRig(t, options{})}
	c.connect(oracle, "2")
	for range 250 * *seeds {
		batch := [][]string{c.expand(nil, "set k R")}
		for range 10 {
			batch = append(batch, c.expand(nil, "incrbyfloat k R"))
		}
		c.compare(c.aside, batch...)
	}
	for _, length := range []int{5119, 5120} {
		c.aside.agree("HINCRBYFLOAT", "h", "f", "1."+strings.Repeat("3", length-2))
	}
}

func TestBitFieldsAgreeWithRedis(t *testing.T) {
	oracle := startOracle(t)
	c := &comparison{script: script{Rand: rand.New(rand.NewPCG(1, 1))}, t: t, rig: newRig(t, options{})}
	c.connect(oracle, "3")
	for range 1000 * *seeds {
		args := []string{"bitfield", "k"}
		for range 1 + c.IntN(4) {
			width := 1 + c.IntN(63)
			encoding := c.pick(fmt.Sprint("u", width), fmt.Sprint("i", width), fmt.Sprint("i", width+1))
			offset, operand := c.IntN(150)+c.IntN(20)/19*8*maxWindow, int64(c.Uint64())>>c.IntN(64)
			if c.oneIn(4) {
				operand = int64(c.IntN(3)-1)<<(width-c.IntN(2)) - int64(c.IntN(2))
			}
			args = append(args, "overflow", c.pick("wrap", "sat", "fail"), c.pick("set", "incrby"), encoding, fmt.Sprint(offset), fmt.Sprint(operand), "get", "i64", fmt.Sprint(c.IntN(150)))
		}
		if c.compare(c.aside, args, []string{"get", "k"}); c.oneIn(5) {
			c.compare(c.aside, c.expand(nil, c.pick("del k", "set k N")), []string{"incr", "k"})
		}
	}
}

func TestLargeHashesAgreeWithRedis(t *testing.T) {
	w := newTwin(t, newRig(t, options{}), startOracle(t))
	rng := rand.New(rand.NewPCG(1, 1))
	for _, name := range []string{"HSET", "HMGET", "HMSET", "HDEL", "HSET", "HMGET", "HDEL"} {
		args := []string{name, "h"}
		for range 1500 {
			if args = append(args, fmt.Sprint("f", rng.IntN(2000))); strings.HasSuffix(name, "SET") {
				args = append(args, strings.Repeat("1", rng.IntN(20)))
			}
		}
		w.agree(args...)
		w.agree("HINCRBY", "h", args[2], "1")
		w.agree("HGETALL", "h")
	}
}

func TestTheTableAgreesWithRedis(t *testing.T) {
	redis := dial(t, "tcp", startOracle(t))
	for _, c := range commands {
		if c.keys.step == 0 {
			continue
		}
		// An entry starts with the name, the arity, the flags, and the three numbers that place the keys.
		lines := strings.Split(redis.do("COMMAND", "INFO", c.name), "\r\n")[4:]
		n, _ := strconv.Atoi(lines[1][1:])
		var want flags
		for _, name := range lines[2 : 2+n] {
			want |= map[string]flags{"+write": write, "+readonly": readOnly, "+denyoom": denyOOM, "+fast": fast}[name]
		}
		got := fmt.Sprintf(":%d %b [:%d :%d :%d]", c.arity, c.flags&^immediate, c.keys.first, c.keys.last, c.keys.step)
		if want := fmt.Sprintf("%s %b %s", lines[0], want, lines[2+n:5+n]); got != want {
			t.Errorf("%s: got %s, want %s", c.name, got, want)
		}
	}
}

func TestOddRequestsAgreeWithRedis(t *testing.T) {
	r, oracle := newRig(t, options{}), startOracle(t)
	for _, c := range parserCases {
		if c.ownLimit {
			continue
		}
		w := newTwin(t, r, oracle)
		if w.write(c.input); c.failure == nil {
			w.write("QUIT\r\n")
		}
		if got, want := w.ours.rest(), w.redis.rest(); got != want {
			t.Errorf("%.80q: got %.200q, want %.200q", c.input, got, want)
		}
	}
}
