package plot

import "fmt"

// Series has a value for each group of a bar chart, or NaN where it has none.
type Series struct {
	Name   string
	Values []float64
}

// Bars is a chart of groups of bars, which rise from zero.
type Bars struct {
	Title, XLabel, YLabel string
	Groups                []string
	Series                []Series
}

// SVG draws the chart.
func (chart Bars) SVG() []byte {
	var all []float64
	for _, series := range chart.Series {
		all = append(all, series.Values...)
	}
	y := Axis{Label: chart.YLabel}.fit(all, bottom, top)
	c := newCanvas(chart.Title, chart.XLabel, y)
	groupWidth := (right - left) / float64(len(chart.Groups))
	for group, name := range chart.Groups {
		c.text(left+groupWidth*(float64(group)+0.5), bottom+18, "middle", name)
	}
	// One bar's width parts the groups.
	barWidth, next := groupWidth/float64(len(chart.Series)+1), float64(left)
	for i, series := range chart.Series {
		next = c.legend(next, series.Name, fmt.Sprintf(`stroke="%s" stroke-width="10"`, colour(i)))
		var path []byte
		for group, v := range series.Values {
			if y.shows(v) {
				path = fmt.Appendf(path, "M%.1f %dV%.1f", left+groupWidth*float64(group)+barWidth*float64(i+1), bottom, y.at(v))
			}
		}
		c.add(`<path d="%s" stroke="%s" stroke-width="%.1f"/>`, path, colour(i), barWidth-1)
	}
	return c.end()
}
