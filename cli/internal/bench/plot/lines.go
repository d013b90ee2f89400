package plot

import (
	"fmt"
	"slices"
)

// mostDots is the length up to which a line has its points marked.
const mostDots = 16

// Point is one measurement.
type Point struct{ X, Y float64 }

// Line is a named series of points.
type Line struct {
	Name   string
	Points []Point
}

// Add appends a point.
func (l *Line) Add(x, y float64) { l.Points = append(l.Points, Point{x, y}) }

// Band is a named stretch of the horizontal axis, which is shaded.
type Band struct {
	Name     string
	From, To float64
}

// Lines is a line chart.
type Lines struct {
	Title string
	X, Y  Axis
	Lines []Line
	Bands []Band
}

// SVG draws the chart.
func (chart Lines) SVG() []byte {
	var xs, ys []float64
	for _, line := range chart.Lines {
		for _, p := range line.Points {
			xs, ys = append(xs, p.X), append(ys, p.Y)
		}
	}
	x, y := chart.X.fit(xs, left, right), chart.Y.fit(ys, bottom, top)
	c := newCanvas(chart.Title, x.Label, y)
	for _, tick := range x.Ticks {
		c.add(`<path class="grid" d="M%.0f %dV%d"/>`, x.at(tick), top, bottom+4)
		c.text(x.at(tick), bottom+18, "middle", tickText(tick))
	}
	for _, band := range chart.Bands {
		c.add(`<path class="band" d="M%.0f %dH%.0fV%dH%.0fz"/>`, x.at(band.From), top, x.at(band.To), bottom, x.at(band.From))
		c.text(x.at((band.From+band.To)/2), top-3, "middle", band.Name)
	}
	next := float64(left)
	for i, line := range chart.Lines {
		stroke := fmt.Sprintf(`stroke="%s" stroke-width="2" stroke-dasharray="%s"`, colour(i), dashes[i%len(dashes)])
		next = c.legend(next, line.Name, stroke)
		var path []byte
		for _, p := range slices.DeleteFunc(slices.Clone(line.Points), func(p Point) bool { return !x.shows(p.X) || !y.shows(p.Y) }) {
			path = fmt.Appendf(path, "%.1f,%.0f ", x.at(p.X), y.at(p.Y))
			if len(line.Points) <= mostDots {
				c.add(`<circle cx="%.1f" cy="%.0f" r="3" fill="%s"/>`, x.at(p.X), y.at(p.Y), colour(i))
			}
		}
		c.add(`<polyline points="%s" fill="none" stroke-linejoin="round" %s/>`, path, stroke)
	}
	return c.end()
}
