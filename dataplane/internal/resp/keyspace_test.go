package resp

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/store"
	"github.com/remudadb/remuda/metaraft/view"
)

// load sets n keys that a format gives, and returns them in order.
func (p *peer) load(format string, n int) (keys []string) {
	p.t.Helper()
	var requests strings.Builder
	for i := range n {
		keys = append(keys, fmt.Sprintf(format, i))
		requests.WriteString(encode("SET", keys[i], "v"))
	}
	p.write(requests.String())
	for range n {
		p.gets(okReply)
	}
	slices.Sort(keys)
	return keys
}

// scanAll returns the keys of a whole scan in order, and how many calls that took.
func (p *peer) scanAll(options ...string) (keys []string, calls int) {
	p.t.Helper()
	for cursor := "0"; calls == 0 || cursor != "0"; calls++ {
		words := strings.Fields(flat(p.do(append([]string{"SCAN", cursor}, options...)...)))
		cursor, keys = words[1], append(keys, words[3:]...)
	}
	slices.Sort(keys)
	return keys, calls
}

func TestKeyspaceCommandsSeeEachKeyOnce(t *testing.T) {
	for name, o := range map[string]options{"hot": {}, "cold": {tiny: true}, "colliding": {colliding: true}} {
		t.Run(name, func(t *testing.T) {
			p := newRig(t, o).dial()
			check := func(want []string, least, most int, options ...string) {
				t.Helper()
				if got, calls := p.scanAll(options...); !slices.Equal(got, want) || calls < least || calls > most {
					t.Errorf("SCAN %v: %d keys of %d in %d calls", options, len(got), len(want), calls)
				}
			}
			check(nil, 1, 1)
			p.expect("$-1\r\n", "RANDOMKEY")
			few := p.load("few:%d", 9)
			p.expect(":1\r\n", "HSET", "hash", "f", "v")
			check(append(slices.Clone(few), "hash"), 1, 1)
			all := slices.Concat(few, []string{"hash"}, p.load("key:%d", 990))
			if o.tiny {
				p.chill()
			}
			check(all, 90, 101)
			check(all, 1, 1, "COUNT", "5000")
			check(few, 10, 11, "MATCH", "f?w*", "COUNT", "100")
			check([]string{"hash"}, 1, 1, "TYPE", "HASH", "COUNT", "5000")
			check(nil, 1, 1, "TYPE", "list", "COUNT", "5000")
			p.says("KEYS *", "*1000 ")
			p.expect(encode("hash"), "KEYS", "h*")
			p.expect(":1000\r\n", "DBSIZE")
			p.expect(okReply, "FLUSHALL", "ASYNC")
			p.expect(":0\r\n", "DBSIZE")
			check(nil, 1, 1)
		})
	}
}

func TestKeysOfOneSlot(t *testing.T) {
	p := newRig(t, options{}).dial()
	keys, slot := p.load("{tag}%d", 500), strconv.Itoa(int(view.SlotOf([]byte("tag"))))
	p.expect(":500\r\n", "CLUSTER", "COUNTKEYSINSLOT", slot)
	p.expect(":0\r\n", "CLUSTER", "COUNTKEYSINSLOT", "16383")
	p.says("CLUSTER GETKEYSINSLOT "+slot+" 3", "*3 {tag}")
	p.says("CLUSTER GETKEYSINSLOT "+slot+" 9999", "*500 {tag}")
	p.expect("*0\r\n", "CLUSTER", "GETKEYSINSLOT", slot, "0")
	p.says("CLUSTER COUNTKEYSINSLOT 16384", "-ERR Invalid slot")
	p.says("CLUSTER GETKEYSINSLOT 1 -1", "-ERR Invalid slot or number of keys")
	drawn := map[string]bool{}
	for range 50 {
		key := flat(p.do("RANDOMKEY"))
		if drawn[key] = true; !slices.Contains(keys, key) {
			t.Fatalf("drew %q", key)
		}
	}
	if len(drawn) < 10 {
		t.Errorf("drew only %v", drawn)
	}
}

func TestScansAreBounded(t *testing.T) {
	r := newRig(t, options{memory: 128 << 20})
	p := r.dial()
	for command, want := range map[string]string{
		"SCAN x": "-ERR invalid cursor", "SCAN 18446744073709551616": "-ERR invalid cursor", "SCAN -1": "*2 0 *0", "SCAN +": "-ERR invalid cursor",
		"SCAN 0 COUNT 0": errSyntax, "SCAN 0 COUNT": errSyntax, "SCAN 0 COUNT x": errNotInteger, "FLUSHDB x": errSyntax,
		"KEYS " + strings.Repeat("*", maxPattern+1): "-ERR pattern is too large",
	} {
		p.says(command, want)
	}
	long := strings.Repeat("a", 50_000)
	keys := p.load(long+"%d", 10)
	p.expect("*0\r\n", "KEYS", strings.Repeat("a*", 100)+"b")
	p.write("PING\r\nKEYS *\r\n")
	if p.gets(pongReply); strings.Count(p.read(), long) != len(keys) {
		t.Error("a large reply lacks keys")
	}
	if got, calls := p.scanAll("COUNT", "9223372036854775807"); !slices.Equal(got, keys) || calls < 5 {
		t.Errorf("%d keys in %d calls", len(got), calls)
	}
	p.load(long+"%d", r.server.backend.Load().quota.maxReply/len(long)+1)
	p.says("KEYS *", "-ERR reply is too large")
}

func TestKeyspaceCommandsWaitForAFrozenSlotAndLeaveItOutOnceItHasGone(t *testing.T) {
	for command, want := range map[string]string{"KEYS *": "*1 b", "SCAN 0": "*2 0 *1 b", "DBSIZE": ":1", "FLUSHDB": "+OK"} {
		inBubble(t, false, func(t *testing.T, b *bubble) {
			// The slots of these keys are 3300, 7365 and 15495.
			p := b.dial()
			p.expect(okReply, "MSET", "b", "1", "c", "1", "a", "1")
			all, frozen := view.SlotRange(0, view.Slots-1), view.SlotRange(10000, view.Slots-1)
			b.Store.Own(&store.Ownership{Slots: all, Kept: all, Frozen: &frozen})
			p.write(command + "\r\n")
			p.silent(time.Second)
			// One that has been passed already leaves too.
			b.Store.Own(&store.Ownership{Oldest: 2, Slots: view.SlotRange(0, 5000), Kept: all})
			if got := flat(p.read()); got != want {
				t.Errorf("%s: got %q, want %q", command, got, want)
			}
		})
	}
}
