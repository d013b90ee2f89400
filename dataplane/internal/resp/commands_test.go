package resp

import (
	"context"
	"fmt"
	"net"
	"strconv"
	"strings"
	"testing"

	"github.com/remudadb/remuda/dataplane/internal/op"
)

// directly returns a function that runs requests through a client's pipeline, and returns the replies unsent.
func (r *rig) directly(requests string) func() []byte {
	near, far := net.Pipe()
	c := newClient(context.Background(), r.server, near, nil)
	c.takeWorkspace(r.server.backend.Load())
	r.t.Cleanup(func() {
		c.leaveWorkspace()
		near.Close()
		far.Close()
	})
	input := []byte(requests)
	return func() []byte {
		c.reply.rewind(0)
		if rest, err := c.runAll(input); len(rest) > 0 || err != nil {
			r.t.Fatalf("%q is left: %v", rest, err)
		}
		return c.reply.b
	}
}

func TestDataCommandsDoNotAllocate(t *testing.T) {
	r := newRig(t, options{calm: true})
	many := func(each string) (all string) {
		for i := range 2 * fewFields {
			all += fmt.Sprintf(each, i)
		}
		return all
	}
	for _, lines := range []string{
		"SET s v; GET s; SET s v EX 100; SET s v XX GET KEEPTTL; SETNX s v; SETEX s 100 v; PSETEX s 100000 v; GETSET s v; GETEX s EX 100; GETEX s PERSIST; GETDEL s",
		"MSET a 1 b 2; MGET a b c; MSETNX a 1 c 2; APPEND a 1; STRLEN a; GETRANGE a 0 -1; SETRANGE a 3 xy",
		"INCR n; DECR n; INCRBY n 1000; DECRBY n 7; GET n; INCRBYFLOAT f 1234.1; INCRBYFLOAT f -2e-3",
		"SETBIT b 9 1; SETBIT b 9 0; GETBIT b 9; BITCOUNT b 1 9 BIT; BITFIELD b OVERFLOW SAT INCRBY u8 #1 1 SET i5 3 2 GET u4 0; BITFIELD_RO b GET i8 0; BITFIELD b INCRBY u8 0 1 INCRBY u8 50000 1",
		"HSET h f 1 g 2; HMSET h f 3; HSETNX h i 1; HGET h f; HMGET h f g; HEXISTS h f; HLEN h; HSTRLEN h f; HINCRBY h n 1000; HINCRBYFLOAT h x 0.1; HDEL h i g",
		"HGETALL h; HKEYS h; HVALS h; HSCAN h 0; HSCAN h 0 MATCH f* COUNT 5",
		"HSET m" + many(" f%d v") + "; HMGET m" + many(" f%d") + "; HDEL m" + many(" f%d"),
		"SET k v; EXISTS k l; TOUCH k; TYPE k; TYPE none; COPY k l DB 0 REPLACE; RENAME k l; RENAMENX l k; UNLINK l; DEL k l",
		"SET e v; EXPIRE e 100 NX; PEXPIRE e 200000 GT; EXPIREAT e 99999999999; PEXPIREAT e 99999999999999; TTL e; PTTL e; EXPIRETIME e; PEXPIRETIME e; PERSIST e",
	} {
		var requests string
		for line := range strings.SplitSeq(lines, ";") {
			requests += encode(strings.Fields(line)...)
		}
		run := r.directly(requests)
		if replies := "\n" + string(run()); strings.Contains(replies, "\n-ERR") || strings.Contains(replies, "\n-WRONG") {
			t.Errorf("%s: %q", lines, replies)
		}
		if n := testing.AllocsPerRun(200, func() { run() }); n != 0 {
			t.Errorf("%s: %v allocations", lines, n)
		}
	}
}

func TestSmallWritesToLargeValuesAreInPlace(t *testing.T) {
	const size = 256 << 10
	r := newRig(t, options{})
	client := r.dial()
	client.do("SET", "s", strings.Repeat("x", size))
	client.do("APPEND", "s", "x")
	client.do("HSET", "h", "large", strings.Repeat("x", size))
	client.do("HINCRBY", "h", "n", "1")
	for _, line := range []string{"HINCRBY h n 1000", "APPEND s x", "SETRANGE s 1000 #", "SETBIT s 8# 1", "BITFIELD s INCRBY u8 800 1 INCRBY i64 901 1 GET u8 0"} {
		before := r.store.Stats().DiskBytes
		for i := range 40 {
			if reply := client.do(strings.Fields(strings.ReplaceAll(line, "#", strconv.Itoa(i)))...); reply[0] == '-' {
				t.Fatalf("%s: %q", line, reply)
			}
		}
		if err := r.store.AwaitDurable(t.Context(), r.store.Latest()); err != nil {
			t.Fatal(err)
		}
		// A copy for each would be forty times the size. The first values may be committed meanwhile.
		if grown := r.store.Stats().DiskBytes - before; grown > 10*size {
			t.Errorf("%s: the log and the journal grew by %d bytes", line, grown)
		}
	}
}

func TestOnlyWritesThatIgnoreTheOldValueSkipTheDisk(t *testing.T) {
	for line, reads := range map[string]bool{
		"SET k v": false, "SET k v PX 99999": false, "SETEX k 99 v": false, "PSETEX k 99999 v": false,
		"SET k v NX": true, "SET k v XX": true, "SET k v GET": true, "SET k v KEEPTTL": true,
	} {
		args := strings.Fields(line)
		request := request{lookUp([]byte(args[0])), nil}
		for _, argument := range args {
			request.args = append(request.args, []byte(argument))
		}
		if request.command.blind(request.args) == reads {
			t.Errorf("%s: blind is %v", line, reads)
		}
	}
}

func TestValuesStopAtTheLimit(t *testing.T) {
	client := newRig(t, options{memory: 1 << 30}).dial()
	full, last := fmt.Sprintf(":%d\r\n", op.MaxValue), strconv.Itoa(writableBits-1)
	client.expect("-"+errStringTooLong+"\r\n", "SETRANGE", "s", strconv.Itoa(op.MaxValue), "x")
	client.expect("-"+errBitOffset+"\r\n", "SETBIT", "s", strconv.Itoa(writableBits), "1")
	client.expect("-"+errBitOffset+"\r\n", "BITFIELD", "s", "SET", "u8", "0", "1", "SET", "u2", last, "1")
	client.expect("-"+errBitOffset+"\r\n", "BITFIELD", "s", "SET", "u8", "#2305843009213693952", "1")
	client.expect(":0\r\n", "EXISTS", "s")
	client.expect(full, "SETRANGE", "s", strconv.Itoa(op.MaxValue-1), "\x00")
	client.expect(":0\r\n", "SETBIT", "s", last, "1")
	client.expect("*3\r\n:0\r\n:0\r\n:0\r\n", "BITFIELD", "s", "SET", "u8", "0", "1", "INCRBY", "u1", last, "1", "GET", "u8", "4294967295")
	client.expect("-"+errStringTooLong+"\r\n", "APPEND", "s", "x")
	client.expect("+OK\r\n", "RENAME", "s", "t")
	client.expect(full, "STRLEN", "t")
	client.expect(":1\r\n", "BITCOUNT", "t")

	tooLarge := "-" + errHashTooLarge + "\r\n"
	client.expect(":2\r\n", "HSET", "h", "a", "1", "large", strings.Repeat("x", op.MaxValue-20))
	client.expect(tooLarge, "HSET", "h", "b", "1234567890")
	client.expect(tooLarge, "HSET", "h", "a", "2", "b", "1234567890")
	client.expect(tooLarge, "HSETNX", "h", "b", "1234567890")
	client.expect(tooLarge, "HINCRBY", "h", "b", "1")
	client.expect(tooLarge, "HINCRBYFLOAT", "h", "b", "0.1234567")
	client.expect("*2\r\n$1\r\n1\r\n$-1\r\n", "HMGET", "h", "a", "b")
	client.expect(":1\r\n", "HSET", "h", "a", "22", "b", "")
	client.expect(":2\r\n", "HDEL", "h", "a", "b")
}

// numberedFields returns a command on the hash h with n fields, and with these values if any.
func numberedFields(name string, n int, value ...string) []string {
	args := []string{name, "h"}
	for i := range n {
		args = append(append(args, fmt.Sprintf("field-%06d", i)), value...)
	}
	return args
}

func TestATransactionMayMoveTheFieldsOfALargeHashOften(t *testing.T) {
	const n = 3000
	client := newRig(t, options{}).dial()
	client.do(numberedFields("HSET", n, strings.Repeat("v", 30))...)
	client.do("MULTI")
	for _, name := range numberedFields("", n)[2:] {
		client.send("HDEL", "h", name)
	}
	for range n {
		client.read()
	}
	client.expect(fmt.Sprintf("*%d\r\n%s", n, strings.Repeat(":1\r\n", n)), "EXEC")
	client.expect(":0\r\n", "EXISTS", "h")
}

func TestACostlyHashScanTakesSeveralCallsAndMissesNothing(t *testing.T) {
	const n = 30_000
	client := newRig(t, options{}).dial()
	client.expect(fmt.Sprintf(":%d\r\n", n), numberedFields("HSET", n, "v")...)
	seen, calls := map[string]bool{}, 0
	for cursor := "0"; calls == 0 || cursor != "0"; calls++ {
		lines := strings.Split(client.do("HSCAN", "h", cursor, "MATCH", strings.Repeat("*", 200)+"7"), "\r\n")
		for i := 5; i < len(lines); i += 4 {
			seen[lines[i]] = true
		}
		cursor = lines[2]
		client.expect(":1\r\n", "HDEL", "h", fmt.Sprintf("field-%06d", 10*calls))
	}
	if len(seen) != n/10 || calls < 2 {
		t.Errorf("%d fields in %d calls", len(seen), calls)
	}
	client.do("HSET", "long", strings.Repeat("a", 50_000), "v")
	client.expect("-ERR pattern is too long for the field names of this hash\r\n", "HSCAN", "long", "0", "MATCH", "*"+strings.Repeat("a", 25_000)+"b")
}

func TestKeysExpireByTheStoresClock(t *testing.T) {
	clock := newStillClock()
	r := newRig(t, options{now: clock.now})
	client := r.dial()
	pass := func(millis int64) {
		clock.millis.Add(millis)
		r.store.Now()
	}
	client.do("SET", "k", "1", "PX", "2500")
	client.expect(fmt.Sprintf(":%d\r\n", clock.millis.Load()+2500), "PEXPIRETIME", "k")
	client.expect(":3\r\n", "TTL", "k")
	client.expect(":0\r\n", "PEXPIRE", "k", "2500", "GT")
	pass(1)
	client.expect(":2\r\n", "TTL", "k")
	client.expect(":1\r\n", "EXPIRE", "k", "7")
	client.expect(":7000\r\n", "PTTL", "k")
	client.do("WATCH", "k")
	pass(7000)
	client.do("MULTI")
	client.expect("*-1\r\n", "EXEC")
	client.expect(":1\r\n", "INCR", "k")
	client.expect(":-1\r\n", "TTL", "k")
}
