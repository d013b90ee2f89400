package plot

import (
	"math"
	"slices"
	"strconv"
)

// Axis is a chart's horizontal or vertical one.
type Axis struct {
	Label string
	// Log leaves out the values that are not above zero.
	Log bool
	// Ticks are where it is marked, in order, and they must span the values. Without any, round ones are chosen.
	Ticks []float64
}

func (a Axis) shows(v float64) bool { return !math.IsNaN(v) && !math.IsInf(v, 0) && (!a.Log || v > 0) }

// scale puts an axis between two coordinates.
type scale struct {
	Axis
	from, to float64
}

func (a Axis) fit(values []float64, from, to float64) scale {
	values = slices.DeleteFunc(slices.Clone(values), func(v float64) bool { return !a.shows(v) })
	if len(values) == 0 {
		values = []float64{1}
	}
	switch least, most := slices.Min(values), slices.Max(values); {
	case len(a.Ticks) > 1:
	case a.Log:
		a.Ticks = decades(least, most)
	default:
		a.Ticks = roundTicks(min(least, 0), most)
	}
	return scale{a, from, to}
}

func decades(least, most float64) (ticks []float64) {
	for power := int(math.Floor(math.Log10(least))); len(ticks) < 2 || ticks[len(ticks)-1] < most; power++ {
		ticks = append(ticks, math.Pow10(power))
	}
	return ticks
}

// roundTicks steps by one, two or five times a power of ten.
func roundTicks(least, most float64) (ticks []float64) {
	const mostSteps = 8
	if most <= least {
		most = least + 1
	}
	unit := math.Pow10(int(math.Floor(math.Log10((most - least) / mostSteps))))
	step := 10 * unit
	for _, factor := range []float64{5, 2, 1} {
		if factor*unit*mostSteps >= most-least {
			step = factor * unit
		}
	}
	for i := math.Floor(least / step); len(ticks) < 2 || ticks[len(ticks)-1] < most; i++ {
		ticks = append(ticks, i*step)
	}
	return ticks
}

// at returns the coordinate of a value.
func (s scale) at(v float64) float64 {
	first, last := s.Ticks[0], s.Ticks[len(s.Ticks)-1]
	if s.Log {
		v, first, last = math.Log(v), math.Log(first), math.Log(last)
	}
	return s.from + (v-first)/(last-first)*(s.to-s.from)
}

// tickText hides the error that steps such as 0.1 gather.
func tickText(v float64) string {
	return strconv.FormatFloat(math.Round(v*1e6)/1e6, 'f', -1, 64)
}
