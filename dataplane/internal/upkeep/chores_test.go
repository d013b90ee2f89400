package upkeep

import (
	"testing"

	"github.com/remudadb/remuda/metaraft/view"
)

func cluster() *view.Map {
	return &view.Map{
		Nodes: []view.Node{
			{ID: "meta"},
			{ID: "a", Log: 2, Shared: true},
			{ID: "failed", Log: 3, Shared: true, Standing: view.Failed},
			{ID: "local", Log: 4},
			{ID: "b", Log: 6, Shared: true},
		},
		Logs: []view.Log{
			{ID: 2, Node: "a", State: view.LogOpen, Begin: 100, Dependencies: []view.Dependency{{Node: "b", From: 100, To: 300, Since: 7}}},
			{ID: 3, Node: "failed", State: view.LogClosed, Begin: view.EndOfLog},
			{ID: 6, Node: "b", State: view.LogOpen},
		},
	}
}

func TestOnlyWhatIsReleasedIsVacatedAndOnlyOnceEntriesHaveArrived(t *testing.T) {
	release := func(m *view.Map) { m.Logs[0].Begin = 200 }
	for name, test := range map[string]struct {
		change func(*view.Map)
		all    bool
		want   vacancy
	}{
		"nothing released": {change: func(*view.Map) {}},
		"released in part": {change: release, want: vacancy{2, 100, 200, 7}},
		"released beyond":  {change: func(m *view.Map) { m.Logs[0].Begin = 900 }, want: vacancy{2, 100, 300, 7}},
		"on request":       {change: func(*view.Map) {}, all: true, want: vacancy{2, 100, 300, 7}},
		"a source":         {change: func(m *view.Map) { release(m); m.Migrations = []view.Migration{{Source: "b", Target: "a"}} }, want: vacancy{2, 100, 200, 7}},
		"a target":         {change: func(m *view.Map) { m.Migrations = []view.Migration{{Source: "a", Target: "b"}} }, all: true},
		"an heir":          {change: func(m *view.Map) { m.Adoptions = []view.Adoption{{Heir: "b"}} }, all: true},
	} {
		m := cluster()
		test.change(m)
		if got, due := nextVacancy(m, "b", test.all); got != test.want || due != (got != vacancy{}) {
			t.Errorf("%s: got %v, %v; want %v", name, got, due, test.want)
		}
	}
}

func TestALogIsKeptByItsNodeOrElseByALivingOne(t *testing.T) {
	m := cluster()
	if open, closed := deleter(m, &m.Logs[0]), deleter(m, &m.Logs[1]); open != "a" || closed != "b" {
		t.Errorf("the keepers are %s and %s", open, closed)
	}
}

func TestALogThatTheMapIsTooOldForIsNotDropped(t *testing.T) {
	for id, want := range map[view.LogID]bool{1: true, 2: false, 3: false, 4: false, 5: true, 6: false, 7: false} {
		if got := dropped(cluster(), id); got != want {
			t.Errorf("log %d: got %v", id, got)
		}
	}
}
