package main

import (
	"maps"
	"math"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/remudadb/remuda/cli/internal/bench/lab"
)

func TestPublishingRewritesOnlyItsOwnSection(t *testing.T) {
	const before, after = "prose\n<!-- eval a -->\n", "<!-- end a -->\n<!-- eval b -->\nkept\n<!-- end b -->\n"
	out, s := manual(t.TempDir()), newSection("a")
	if err := os.WriteFile(out.page(), []byte(before+"old\n"+after), 0o600); err != nil {
		t.Fatal(err)
	}
	s.say("%d  runs", 3)
	s.table(table{{"x", "y"}, {"1", "2"}})
	s.plot("p", "A plot", []byte("<svg/>"))
	for range 2 {
		err := out.publish(s)
		page, _ := os.ReadFile(out.page())
		svg, _ := os.ReadFile(filepath.Join(string(out), "plots", "a-p.svg"))
		if want := before + "\n3 runs\n\n| x | y |\n|---|---|\n| 1 | 2 |\n\n![A plot](plots/a-p.svg)\n\n" + after; err != nil || string(page) != want || string(svg) != "<svg/>" {
			t.Errorf("got %v, %q and:\n%s", err, svg, page)
		}
	}
}

func TestDamagedMarkersAreRefused(t *testing.T) {
	const begin, end = "<!-- eval a -->\n", "<!-- end a -->\n"
	for _, page := range []string{"", begin, end, end + begin, begin + end + begin + end} {
		if got, err := rewrite(page, "a", "new"); err == nil {
			t.Errorf("%q became %q", page, got)
		}
	}
}

func TestTheManualHasASectionForEachExperiment(t *testing.T) {
	t.Chdir("../../../..")
	if err := manual(filepath.Join(t.TempDir(), "new")).prepare(experiments); err != nil {
		t.Error(err)
	}
}

func TestFiguresHaveThreeDigits(t *testing.T) {
	for v, want := range map[float64]string{0: "0", 0.0123: "0.012", 0.5: "0.500", 7.654: "7.65", 12.34: "12.3", 12345.6: "12,346", math.NaN(): ""} {
		if got := figure(v); got != want {
			t.Errorf("%v: got %q, want %q", v, got, want)
		}
	}
}

func TestRatesAreReadFromTheirOwnLine(t *testing.T) {
	output := []byte("BenchmarkWorkloads/off-2 \t 1\t 900 ns/op\t 7.5 Mops/s-f-zipf\t 0.8 Mops/s-insert\nBenchmarkWorkloads/on-2 \t 1\t 4 Mops/s-f-zipf\n")
	if got := parseRates(output, "off"); !maps.Equal(got, rates{"f-zipf": 7.5, "insert": 0.8}) {
		t.Errorf("got %v", got)
	}
}

func TestRatesHoldBetweenUnevenSamples(t *testing.T) {
	at := func(seconds float64) time.Time { return time.Unix(0, int64(seconds*1e9)) }
	node := track{{At: at(0)}, {At: at(1), Operations: 2e6, Pending: 6}, {At: at(3), Operations: 2e6, Pending: 2}, {At: at(4), Operations: 6e6, Pending: 9}}
	both, middle := timeline{node, node}, interval{at(0.5), at(3.5)}
	mean, most := node.pending(middle)
	if got := []float64{node.mops(middle), both.mops(middle), both.slowest(middle, time.Second), mean, most}; !slices.Equal(got, []float64{1, 2, 0, 4, 6}) {
		t.Errorf("got %v", got)
	}
}

func TestEachSplitHasItsRangesAndKeepsTheEarlierGaps(t *testing.T) {
	_, earlier := lab.SplitInto(0)
	for _, count := range rangeCounts {
		owned, gaps := lab.SplitInto(count)
		if got := len(maps.Collect(owned.Ranges())); got != count || !gaps.Covers(&earlier) {
			t.Errorf("%d ranges: got %d, with the gaps %.100v", count, got, gaps)
		}
		earlier = gaps
	}
}

func TestPairsAlternateAndAnUnheededAblationFails(t *testing.T) {
	a := ablation(filepath.Join(t.TempDir(), "file"))
	var sides []int
	err := a.alternate(3, func(side int) error {
		if sides = append(sides, side); (os.Truncate(string(a), 1) == nil) != (side == ablated) {
			t.Errorf("the file does not suit run %d", len(sides))
		}
		return nil
	})
	if err != nil || !slices.Equal(sides, []int{whole, ablated, ablated, whole, whole, ablated}) {
		t.Errorf("got %v, %v", sides, err)
	}
	if a.alternate(1, func(int) error { return nil }) == nil {
		t.Error("a run passed in which no node looked at the file")
	}
}
