package soak

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/remudadb/remuda/dataplane"
	"github.com/remudadb/remuda/dataplane/client"
	"github.com/remudadb/remuda/metaraft"
	"github.com/remudadb/remuda/metaraft/view"
	"github.com/remudadb/remuda/node"
)

// verdict wants err to have the text, or with none to be nil.
func verdict(t *testing.T, err error, text string) {
	t.Helper()
	if (err == nil) != (text == "") || err != nil && !strings.Contains(err.Error(), text) {
		t.Errorf("got %v, want %q", err, text)
	}
}

// divided gives d1 the slots up to last, and d2 those from first.
func divided(version uint64, last, first view.Slot) *view.Map {
	return &view.Map{Version: version, Nodes: []view.Node{
		{Name: "d1", View: view.View{Slots: view.SlotRange(0, last)}},
		{Name: "d2", View: view.View{Slots: view.SlotRange(first, view.Slots-1)}},
	}}
}

func TestTheCheckOfMaps(t *testing.T) {
	verdict(t, checkMap(divided(1, 9, 10), divided(1, 9, 10)), "")
	verdict(t, checkMap(divided(1, 9, 9), nil), "16385 claims")
	verdict(t, checkMap(divided(1, 9, 11), nil), "16383 claims")
	verdict(t, checkMap(divided(1, 9, 10), divided(1, 8, 9)), "two maps")
}

func TestTheCheckOfOwners(t *testing.T) {
	heir, former := claim{"d2", divided(2, 8, 9)}, claim{"d1", divided(1, 9, 10)}
	if slot, ok := heir.disputed(former); !ok || slot != 9 {
		t.Errorf("the dispute is over %d, %v", slot, ok)
	}
	if slot, ok := heir.disputed(claim{"d1", divided(1, 8, 9)}); ok {
		t.Errorf("there is a dispute over %d", slot)
	}
	verdict(t, checkOwners(9, heir, former), "two owners")
	verdict(t, checkOwners(9, heir, claim{"d1", divided(3, 9, 10)}), "")
}

func TestTheCheckOfSettling(t *testing.T) {
	const d1 = 3
	for text, spoil := range map[string]func(*node.Status){
		"":                  func(s *node.Status) { s.Nodes[d1].Standing, s.Nodes[d1].State = view.Retired, node.Retired },
		"16383 slots":       func(s *node.Status) { s.SlotsServed-- },
		"migrations":        func(s *node.Status) { s.Migrations = make([]node.Migration, 1) },
		"adoptions":         func(s *node.Status) { s.Adoptions = make([]node.Adoption, 1) },
		"a plan":            func(s *node.Status) { s.Plan = new(metaraft.Plan) },
		"not closed":        func(s *node.Status) { s.Logs = []node.Log{{State: view.LogRevoked}} },
		"0 meta nodes":      func(s *node.Status) { s.Nodes[0].Leader = false },
		"2 meta nodes":      func(s *node.Status) { s.Nodes[1].Leader = true },
		"d1 is recovering":  func(s *node.Status) { s.Nodes[d1].State = dataplane.Recovering },
		"serving leaving":   func(s *node.Status) { s.Nodes[d1].Standing = view.Leaving },
		"d1 is no member":   func(s *node.Status) { s.Nodes[d1].Standing = view.Failed },
		"d1 has no lease":   func(s *node.Status) { s.Nodes[d1].Tier = new(dataplane.TierStats) },
		"d1 has trouble":    func(s *node.Status) { s.Nodes[d1].Trouble = "full" },
		"d1 is in &{ID:4 R": func(s *node.Status) { s.Nodes[d1].Migration = &dataplane.MigrationStats{ID: 4} },
	} {
		status := node.Status{SlotsServed: view.Slots}
		for i, h := range nodeHosts {
			status.Nodes = append(status.Nodes, node.Report{Name: string(h), Leader: i == 0, Stats: dataplane.Stats{State: dataplane.Serving}})
		}
		spoil(&status)
		verdict(t, checkSettled(&status), text)
	}
}

func TestTheCheckOfContents(t *testing.T) {
	large := content{shape: record, count: 3, stamp: 77, deadline: 5000}
	n, r := client.Item{Key: []byte("n"), Value: []byte("7")}, client.Item{Key: []byte("r"), Value: large.value(), Deadline: time.UnixMilli(5000)}
	stale := large
	stale.stamp += 2 * recordBytes / 8
	check := func(text string, failure error, items ...client.Item) {
		t.Helper()
		verdict(t, checkContents(func(yield func(client.Item, error) bool) {
			for i, item := range items {
				if i == len(items)-1 && failure != nil {
					yield(client.Item{}, failure)
				} else if !yield(item, nil) {
					return
				}
			}
		}, map[string]content{"n": {shape: counter, count: 7}, "r": large, "deleted": {}}), text)
	}
	check("", nil, r, n)
	check("n is missing", nil, r)
	check("n holds", nil, r, n, n)
	check("n holds", nil, r, client.Item{Key: n.Key, Value: []byte("8")})
	check("n holds", nil, r, client.Item{Key: n.Key, IsHash: true, Fields: []client.Field{{Name: []byte(hashField), Value: n.Value}}})
	check("r holds", nil, n, client.Item{Key: r.Key, Value: r.Value})
	check("r holds", nil, n, client.Item{Key: r.Key, Value: stale.value(), Deadline: r.Deadline})
	check("deleted holds", nil, r, n, client.Item{Key: []byte("deleted"), Value: []byte("0")})
	check("broken", errors.New("broken"), r, n, n)
}

func TestTheCheckOfAnswers(t *testing.T) {
	d := &diary{holds: []content{{shape: counter, count: 7}}}
	isSeven := func(r *client.Result) bool { return r.Int == 7 }
	for _, c := range []struct {
		want error
		got  client.Result
		text string
	}{
		{nil, client.Result{Int: 7}, ""},
		{client.ErrNotFound, client.Result{Err: client.ErrNotFound}, ""},
		{nil, client.Result{Int: 14}, "14"},
		{client.ErrNotFound, client.Result{Int: 7}, "gave"},
		{nil, client.Result{Err: client.ErrNotFound}, "not found"},
		{nil, client.Result{Err: client.ErrOutcomeUnknown}, "unknown"},
	} {
		var got error
		d.expecting(0, func(err error) { got = err })("a read", c.want, isSeven)(&c.got)
		verdict(t, got, c.text)
	}
}

func TestTheCheckOfAccounts(t *testing.T) {
	a := account{sure: 10, doubtful: 5}
	verdict(t, errors.Join(a.check(10, -10), a.check(15, -15)), "")
	verdict(t, a.check(9, -9), "should")
	verdict(t, a.check(16, -16), "should")
	verdict(t, a.check(12, -10), "should")
}

func TestTheCheckOfEndings(t *testing.T) {
	const full = "write: no space left on device"
	verdict(t, errors.Join(ending{code: -1, asked: true}.check(), ending{code: 1, lastWords: full, diskFilled: true}.check()), "")
	if got := lastWords("{early}\nremuda: " + full + "\n{late}\n"); got != "remuda: "+full {
		t.Errorf("the last words are %q", got)
	}
	for _, e := range []ending{{}, {code: -1}, {code: 2, asked: true, armed: true}, {code: 1, lastWords: full}, {code: 1, diskFilled: true}} {
		verdict(t, e.check(), "has ended")
	}
}

func TestTheChecksOfMemoryCleanUpAndVacuity(t *testing.T) {
	verdict(t, checkMemory(memoryBytes), "")
	verdict(t, checkMemory(memoryBytes+1), "budget")

	logs := func(l view.Log) *view.Map { return &view.Map{Logs: []view.Log{l}} }
	verdict(t, checkCleanedUp(logs(view.Log{State: view.LogOpen})), "")
	verdict(t, checkCleanedUp(logs(view.Log{State: view.LogClosed})), "still closed")
	verdict(t, checkCleanedUp(logs(view.Log{State: view.LogOpen, Dependencies: make([]view.Dependency, 1)})), "dependencies")

	var counts tally
	for _, what := range essentials {
		verdict(t, checkEventful(counts.snapshot(), essentials), what)
		counts.add(what, 1)
	}
	verdict(t, checkEventful(counts.snapshot(), essentials), "")
}
