package view

import (
	"encoding/json"
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"
)

func TestSlotOfMatchesRedis(t *testing.T) {
	// 0x31C3 is the check value of CRC-16/XMODEM; the rest are CLUSTER KEYSLOT's answers.
	for key, want := range map[string]Slot{
		"123456789": 0x31C3, "": 0, "foo": 12182, "bar": 5061, "hello": 866,
		"somekey": 11058, "foo{hash_tag}": 2515, "bar{hash_tag}": 2515,
	} {
		if got := SlotOf([]byte(key)); got != want {
			t.Errorf("SlotOf(%q) = %d, want %d", key, got, want)
		}
	}
}

// bitwiseSlot hashes all of text, without a table.
func bitwiseSlot(text string) Slot {
	var crc uint32
	for _, b := range []byte(text + "\x00\x00") {
		for bit := 7; bit >= 0; bit-- {
			if crc = crc<<1 | uint32(b>>bit&1); crc&0x10000 != 0 {
				crc ^= 0x11021
			}
		}
	}
	return Slot(crc % Slots)
}

func TestSlotOfHashesTheFirstNonEmptyTag(t *testing.T) {
	for key, hashed := range map[string]string{
		"{user1000}.following": "user1000", "foo{}{bar}": "foo{}{bar}", "foo{{bar}}zap": "{bar",
		"foo{bar}{zap}": "bar", "open{only": "open{only", "}{": "}{", "}a{b}": "b", "\xff\x00{\x80}": "\x80",
	} {
		if got, want := SlotOf([]byte(key)), bitwiseSlot(hashed); got != want {
			t.Errorf("SlotOf(%q) = %d, want %d, the slot of %q", key, got, want, hashed)
		}
	}
}

func TestSlotSetAgreesWithAMap(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 50 {
		var set SlotSet
		model := map[Slot]bool{}
		for range random.IntN(2 * Slots) {
			slot := Slot(random.IntN(Slots))
			set.Add(slot)
			model[slot] = true
		}
		for slot := range Slot(Slots) {
			if set.Has(slot) != model[slot] {
				t.Fatalf("Has(%d) = %v", slot, set.Has(slot))
			}
		}
		parsed := SlotRange(0, Slots-1)
		if !parsed.Covers(&set) || set.Covers(&parsed) || set.Len() != len(model) {
			t.Fatalf("a set of %d slots has length %d, or is not a proper subset of all", len(model), set.Len())
		}
		if err := parsed.UnmarshalText([]byte(set.String())); err != nil || parsed != set {
			t.Fatalf("the text form does not give the set back (%v)", err)
		}
	}
}

func TestSlotSetText(t *testing.T) {
	var set SlotSet
	if err := set.UnmarshalText([]byte("16383,5-9,0,7-10")); err != nil || set.String() != "0,5-10,16383" {
		t.Errorf("got %q, %v", set, err)
	}
	for _, text := range []string{"16384", "5-4", "-1", "1,", "1-2-3", "a", " 1", "0-65536"} {
		if set.UnmarshalText([]byte(text)) == nil {
			t.Errorf("%q was accepted", text)
		}
	}
}

func TestMapLookupsAfterJSON(t *testing.T) {
	sent := Map{Cluster: "c", Version: 3, Nodes: []Node{
		{ID: "m", Role: Meta},
		{ID: "d", Role: Data, View: View{Number: 2, Slots: SlotRange(10, 20)}},
	}}
	var m Map
	text, _ := json.Marshal(sent)
	if err := json.Unmarshal(text, &m); err != nil || !reflect.DeepEqual(m, sent) {
		t.Fatalf("%s came back as %+v, %v", text, m, err)
	}
	if m.Owner(20) != &m.Nodes[1] || m.Owner(21) != nil || m.Node("m") != &m.Nodes[0] || m.Node("x") != nil {
		t.Error("a lookup found the wrong node")
	}
}

func TestValidate(t *testing.T) {
	good := Node{ID: NodeID(strings.Repeat("a", 40)), Name: "d-1.eu", Role: Data, Address: "host:1", HTTPAddress: "[::1]:2", PeerAddress: "127.0.0.1:65535"}
	if err := good.Validate(); err != nil {
		t.Fatal(err)
	}
	for i, spoil := range []func(*Node){
		func(n *Node) { n.ID = "abc" },
		func(n *Node) { n.Name = "" },
		func(n *Node) { n.Name = "d1\n" },
		func(n *Node) { n.Name = strings.Repeat("n", 65) },
		func(n *Node) { n.Role = "both" },
		func(n *Node) { n.Address = ":1" },
		func(n *Node) { n.HTTPAddress = "host/path:1" },
		func(n *Node) { n.PeerAddress = "host:0" },
	} {
		bad := good
		if spoil(&bad); bad.Validate() == nil {
			t.Errorf("fault %d was accepted", i)
		}
	}
}
