package dashboard

import (
	"slices"
	"testing"
	"time"

	"github.com/remudadb/remuda/metaraft/view"
)

func at(second int) time.Time { return time.Unix(1_000_000+int64(second), 0) }

func noLoad() (*view.Load, error) { return &view.Load{}, nil }

func TestThroughputSpreadsMissedSecondsAndIsBounded(t *testing.T) {
	var r Recorder
	r.Count(at(0), 500)
	r.Count(at(1), 600)
	r.Count(at(4), 630)
	if got := r.Activity(at(4), noLoad).Throughput; got.End != at(4).Unix() || !slices.Equal(got.Rates, []int64{100, 10, 10, 10}) {
		t.Errorf("got %+v", got)
	}
	for second := 5; second < 2*window; second++ {
		r.Count(at(second), 630)
	}
	if got := r.Activity(at(2*window), noLoad).Throughput; len(got.Rates) != window {
		t.Errorf("%d seconds are kept", len(got.Rates))
	}
	r.Count(at(0), 630)
	if got := r.Activity(at(0), noLoad).Throughput; len(got.Rates) != 0 {
		t.Errorf("after the clock went back: %+v", got)
	}
}

func TestHeatIsARateAndStartsAgainWithTheCounts(t *testing.T) {
	var r Recorder
	for _, step := range []struct {
		second             int
		incarnation, total uint64
		want               []SlotRate
	}{
		{0, 1, 1000, nil},
		{1, 1, 1050, []SlotRate{{7, 50}}},
		{2, 1, 9999, []SlotRate{{7, 50}}}, // too soon to count again
		{4, 1, 1200, []SlotRate{{7, 50}}},
		{7, 2, 10, nil},
		{8, 2, 30, []SlotRate{{7, 20}}},
		{60, 2, 5000, nil},
	} {
		got := r.Activity(at(step.second), func() (*view.Load, error) {
			return &view.Load{Incarnation: step.incarnation, Slots: []view.SlotLoad{{Slot: 7, Operations: step.total}}}, nil
		})
		if !slices.Equal(got.Heat, step.want) || got.Measuring != (step.want == nil) {
			t.Errorf("%+v: got %v, measuring %v", step, got.Heat, got.Measuring)
		}
	}
}

func TestPaintJoinsSkewedClocksAndRemembersSilentNodes(t *testing.T) {
	idle := &view.Map{Nodes: []view.Node{{ID: "a", Name: "d1"}, {ID: "b", Name: "d2"}}}
	moving := &view.Map{Nodes: idle.Nodes, Migrations: []view.Migration{{ID: 1, Source: "a", Target: "b", Slots: view.SlotRange(0, 9)}}}
	const skew = 3600
	var source, target Recorder
	source.Observe(at(1), moving, "a")
	target.Observe(at(2+skew), moving, "b")
	target.Count(at(2+skew), 0)
	target.Count(at(3+skew), 40)
	ahead := target.Activity(at(3+skew), noLoad)
	ahead.Align(at(3))

	var p Painter
	want := Mark{ID: 1, From: "d1", To: "d2", Slots: 10, Start: at(1).UnixMilli()}
	picture := p.Paint(at(3), moving, map[view.NodeID]Activity{"a": source.Activity(at(3), noLoad), "b": ahead})
	if !slices.Equal(picture.Marks, []Mark{want}) {
		t.Errorf("under way: %+v", picture.Marks)
	}

	source.Observe(at(5), idle, "a")
	want.End = at(5).UnixMilli()
	picture = p.Paint(at(6), idle, map[view.NodeID]Activity{"a": source.Activity(at(6), noLoad)})
	if series := picture.Throughput["b"]; !slices.Equal(picture.Marks, []Mark{want}) || series.End != at(3).Unix() || !slices.Equal(series.Rates, []int64{40}) {
		t.Errorf("ended, with the target silent: %+v, %+v", picture.Marks, series)
	}

	later := at(6 + window)
	if picture = p.Paint(later, idle, map[view.NodeID]Activity{"a": source.Activity(later, noLoad)}); len(picture.Marks)+len(picture.Throughput) > 0 {
		t.Errorf("much later: %+v, %+v", picture.Marks, picture.Throughput)
	}
}
