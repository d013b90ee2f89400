// Package plot draws line and bar charts as small SVG files. A chart brings its
// own background, so it can be read on any page, and follows the reader's colour scheme.
package plot

import (
	"bytes"
	"fmt"
	"html"
)

// The picture's size, and the edges of the area that holds the data.
const (
	width, height = 720, 340
	left, right   = 72, 696
	top, bottom   = 62, 288
	// letterWidth is generous, since the font is the reader's.
	letterWidth = 6.8
)

const style = `svg{font:12px sans-serif;fill:#1f2328}.page{fill:#fff}.grid{stroke:#8885}.band{fill:#8883}` +
	`@media(prefers-color-scheme:dark){svg{fill:#e6edf3}.page{fill:#0d1117}}`

// The colours stand out from both backgrounds. Lines differ in their dashes too.
var (
	colours = []string{"#2f81d6", "#e06c00", "#1a9e77", "#c667b0", "#8c8c8c", "#b59b00"}
	dashes  = []string{"none", "7 3", "2 2", "9 3 2 3"}
)

func colour(series int) string { return colours[series%len(colours)] }

type canvas struct{ bytes.Buffer }

func (c *canvas) add(format string, args ...any) { fmt.Fprintf(c, format+"\n", args...) }

func (c *canvas) text(x, y float64, anchor, text string) {
	c.add(`<text x="%.0f" y="%.0f" text-anchor="%s">%s</text>`, x, y, anchor, html.EscapeString(text))
}

// newCanvas draws what all charts have: the title, the labels and the vertical axis.
func newCanvas(title, xLabel string, y scale) *canvas {
	c, title := new(canvas), html.EscapeString(title)
	c.add(`<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" viewBox="0 0 %[1]d %[2]d" role="img">`, width, height)
	c.add(`<title>%s</title><style>%s</style><rect class="page" width="100%%" height="100%%" rx="6"/>`, title, style)
	c.add(`<text x="%d" y="22" font-size="14" font-weight="bold">%s</text>`, left, title)
	c.add(`<text transform="translate(18 %d) rotate(-90)" text-anchor="middle">%s</text>`, (top+bottom)/2, html.EscapeString(y.Label))
	c.text((left+right)/2, height-12, "middle", xLabel)
	for _, tick := range y.Ticks {
		c.add(`<path class="grid" d="M%d %.0fH%d"/>`, left, y.at(tick), right)
		c.text(left-6, y.at(tick)+4, "end", tickText(tick))
	}
	return c
}

// legend names a series at x, beside a stroke with the attributes, and returns where the next one goes.
func (c *canvas) legend(x float64, name, attributes string) float64 {
	c.add(`<path d="M%.0f 42h22" %s/>`, x, attributes)
	c.text(x+27, 46, "start", name)
	return x + 36 + letterWidth*float64(len(name))
}

func (c *canvas) end() []byte {
	c.add("</svg>")
	return c.Bytes()
}
