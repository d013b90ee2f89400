package history

import (
	"math"
	"strings"
	"testing"
)

var (
	get  = Op{Kind: Get}
	del  = Op{Kind: Delete}
	incr = Op{Kind: Incr, By: 1}
)

func set(value string) Op    { return Op{Kind: Set, Value: value} }
func swap(old, to string) Op { return Op{Kind: CompareAndSwap, Expected: old, Value: to} }

type step struct {
	op      Op
	outcome Outcome
	value   string
}

func TestSequentialHistories(t *testing.T) {
	legal := map[string][]step{
		"every answer": {
			{get, NotFound, ""}, {del, NotFound, ""}, {swap("", "a"), NotFound, ""}, {incr, OK, "1"},
			{swap("2", "a"), Mismatch, ""}, {swap("1", "01"), OK, ""}, {incr, NotInteger, ""}, {del, OK, ""},
			{Op{Kind: Incr, By: math.MaxInt64}, OK, "9223372036854775807"}, {incr, Overflow, ""},
			{set(""), OK, ""}, {get, OK, ""}, {incr, NotInteger, ""},
		},
		"no swap, for either reason": {{swap("a", "b"), NotSwapped, ""}, {set("c"), OK, ""}, {swap("a", "b"), NotSwapped, ""}},
		"keys are apart":             {{set("a"), OK, ""}, {Op{Kind: Get, Key: "other"}, NotFound, ""}},
		"lost result ran":            {{incr, ResultLost, ""}, {get, OK, "1"}},
		"unknown never ran":          {{incr, Unknown, ""}, {get, NotFound, ""}},
		"unknown ran late":           {{incr, Unknown, ""}, {incr, OK, "1"}, {get, OK, "2"}},
		"refused had no effect":      {{set("a"), Refused, ""}, {get, NotFound, ""}},
	}
	illegal := map[string][]step{
		"lost write":              {{set("a"), OK, ""}, {get, NotFound, ""}},
		"swap that had to win":    {{set("a"), OK, ""}, {swap("a", "b"), NotSwapped, ""}},
		"stale read":              {{set("a"), OK, ""}, {set("b"), OK, ""}, {get, OK, "a"}},
		"revived key":             {{set("a"), OK, ""}, {del, OK, ""}, {get, OK, "a"}},
		"doubled increment":       {{incr, OK, "1"}, {incr, OK, "3"}},
		"two winners of one swap": {{set("a"), OK, ""}, {swap("a", "b"), OK, ""}, {swap("a", "c"), OK, ""}},
		"failed swap wrote":       {{set("a"), OK, ""}, {swap("x", "b"), Mismatch, ""}, {get, OK, "b"}},
		"lost result did not run": {{incr, ResultLost, ""}, {get, NotFound, ""}},
		"lost result ran twice":   {{incr, ResultLost, ""}, {get, OK, "2"}},
		"unknown ran twice":       {{incr, Unknown, ""}, {get, OK, "2"}},
		"unknown was undone":      {{incr, Unknown, ""}, {get, OK, "1"}, {get, NotFound, ""}},
		"unknown ran early":       {{get, OK, "1"}, {incr, Unknown, ""}},
		"refused had an effect":   {{set("a"), Refused, ""}, {get, OK, "a"}},
	}
	check := func(steps []step) error {
		var h History
		for _, s := range steps {
			h.Begin(s.op)(Result{s.outcome, s.value})
		}
		return h.Check()
	}
	for name, steps := range legal {
		if err := check(steps); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
	for name, steps := range illegal {
		if err := check(steps); err == nil || !strings.Contains(err.Error(), "not linearizable:\n  [1, ") {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestOverlappingOperationsTakeEitherOrderButOnlyOne(t *testing.T) {
	for sums, legal := range map[[2]string]bool{{"1", "2"}: true, {"2", "1"}: true, {"1", "1"}: false} {
		var h History
		endFirst, endSecond := h.Begin(incr), h.Begin(incr)
		endFirst(Result{OK, sums[0]})
		endSecond(Result{OK, sums[1]})
		if err := h.Check(); (err == nil) != legal {
			t.Errorf("sums %v: got %v", sums, err)
		}
	}
}
