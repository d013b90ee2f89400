package plot

import (
	"encoding/xml"
	"math"
	"slices"
	"strings"
	"testing"
)

func TestTicksAreRoundAndSpanTheValues(t *testing.T) {
	for _, c := range []struct {
		log    bool
		values []float64
		want   string
	}{
		{false, []float64{0.31, 0.68}, "0 0.1 0.2 0.3 0.4 0.5 0.6 0.7"},
		{false, []float64{-3, 11}, "-4 -2 0 2 4 6 8 10 12"},
		{false, []float64{0, math.NaN()}, "0 0.2 0.4 0.6 0.8 1"},
		{true, []float64{0, 0.05, 7}, "0.01 0.1 1 10"},
		{true, nil, "1 10"},
	} {
		var ticks []string
		for _, tick := range (Axis{Log: c.log}).fit(c.values, 0, 1).Ticks {
			ticks = append(ticks, tickText(tick))
		}
		if got := strings.Join(ticks, " "); got != c.want {
			t.Errorf("%v: got %s, want %s", c.values, got, c.want)
		}
	}
}

func TestChartsAreLabelledAndPlaceTheirValues(t *testing.T) {
	lines := Lines{
		Title: "a < b", X: Axis{Label: "x"}, Y: Axis{Label: "y", Log: true}, Bands: []Band{{"band", 1, 2}},
		Lines: []Line{{"R&D", []Point{{0, 1}, {1, 0}, {2, 10}, {3, math.NaN()}, {4, 100}}}},
	}
	bars := Bars{Title: "a < b", XLabel: "x", YLabel: "y", Groups: []string{"one", "two"}, Series: []Series{{"R&D", []float64{math.NaN(), 4}}}}
	for want, svg := range map[string][]byte{`"72.0,288 384.0,175 696.0,62 "`: lines.SVG(), `"M540.0 288V62.0"`: bars.SVG()} {
		var parsed struct {
			Text []string `xml:"text"`
		}
		if err := xml.Unmarshal(svg, &parsed); err != nil || !strings.Contains(string(svg), want) {
			t.Errorf("got %v, and want %s in:\n%s", err, want, svg)
		}
		for _, label := range []string{"a < b", "x", "y", "R&D"} {
			if !slices.Contains(parsed.Text, label) {
				t.Errorf("%q is not among %q", label, parsed.Text)
			}
		}
	}
}
