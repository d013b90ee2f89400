package node

import (
	"fmt"
	"strings"
	"testing"

	"github.com/remudadb/remuda/dataplane"
)

func TestPortDefaults(t *testing.T) {
	// Each port is written as listen>advertise. No host is the machine's name, and 0 the port listened on.
	for want, config := range map[string]Config{
		"127.0.0.1:7400>127.0.0.1:0 127.0.0.1:8400>127.0.0.1:0 127.0.0.1:9400>127.0.0.1:0": {Client: Endpoint{Listen: "127.0.0.1:7400"}},
		"[::1]:0>[::1]:0 [::1]:0>[::1]:0 [::1]:0>[::1]:0":                                  {Client: Endpoint{Listen: "[::1]:0"}},
		"0.0.0.0:1>:0 0.0.0.0:1001>:0 0.0.0.0:2001>:0":                                     {Client: Endpoint{Listen: "0.0.0.0:1"}},
		":1>db:9 :5>db:0 :2001>inner:0": {
			Client: Endpoint{Listen: ":1", Advertise: "db:9"}, HTTP: Endpoint{Listen: ":5"}, Peer: Endpoint{Advertise: "inner"},
		},
		"a:65000>a:0 b:1>b:0 :2>:0": {Client: Endpoint{Listen: "a:65000"}, HTTP: Endpoint{Listen: "b:1"}, Peer: Endpoint{Listen: ":2"}},
	} {
		ports, err := config.ports()
		var got []string
		for _, p := range ports {
			got = append(got, fmt.Sprint(p.listen, ">", p.advertise))
		}
		if err != nil || strings.Join(got, " ") != want {
			t.Errorf("got %v, %v; want %s", got, err, want)
		}
	}
}

func TestUpGivesEachNodeItsPortAndItsShare(t *testing.T) {
	config := UpConfig{Dir: t.TempDir(), Listen: "127.0.0.1:7400", DataNodes: 2, Data: DataConfig{Memory: 1 << 30}}
	members, err := config.members()
	var got []string
	for _, m := range members {
		got = append(got, fmt.Sprint(m.Name, " ", m.Client.Listen, " ", m.Data.Memory>>20))
	}
	if want := "d1 127.0.0.1:7400 512, d2 127.0.0.1:7401 512, m1 127.0.0.1:7500 0"; err != nil || strings.Join(got, ", ") != want {
		t.Errorf("got %v, %v", got, err)
	}
}

func TestMemoryDefaultsToHalfOfTheLimit(t *testing.T) {
	limit, err := memoryLimit()
	if err != nil || limit <= 0 {
		t.Fatal(limit, err)
	}
	for nodes, want := range map[int]int64{1: max(limit/2, dataplane.MinMemory), 1 << 30: dataplane.MinMemory} {
		if share, err := (DataConfig{}).share(nodes); err != nil || share.Memory != want {
			t.Errorf("each of %d nodes gets %d, want %d (%v)", nodes, share.Memory, want, err)
		}
	}
}
