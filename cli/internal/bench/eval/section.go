package main

import (
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize"
)

// lineWidth is where paragraphs are wrapped.
const lineWidth = 120

// section is an experiment's part of the page: Markdown, and the plots that it shows.
type section struct {
	name   string
	blocks []string
	// plots are by file name.
	plots map[string][]byte
}

func newSection(name string) *section { return &section{name: name, plots: map[string][]byte{}} }

// say adds a paragraph.
func (s *section) say(format string, args ...any) {
	var lines []string
	for word := range strings.FieldsSeq(fmt.Sprintf(format, args...)) {
		if last := len(lines) - 1; last >= 0 && len(lines[last])+len(word) < lineWidth {
			lines[last] += " " + word
		} else {
			lines = append(lines, word)
		}
	}
	s.blocks = append(s.blocks, strings.Join(lines, "\n"))
}

// table has its heading as the first row.
type table [][]string

func (t *table) add(cells ...string) { *t = append(*t, cells) }

func (s *section) table(t table) {
	var lines []string
	for i, cells := range t {
		if lines = append(lines, "| "+strings.Join(cells, " | ")+" |"); i == 0 {
			lines = append(lines, strings.Repeat("|---", len(cells))+"|")
		}
	}
	s.blocks = append(s.blocks, strings.Join(lines, "\n"))
}

// plot adds a chart, with a caption for those who can't see it.
func (s *section) plot(name, caption string, svg []byte) {
	file := s.name + "-" + name + ".svg"
	s.plots[file] = svg
	s.blocks = append(s.blocks, fmt.Sprintf("![%s](%s/%s)", caption, plotsDir, file))
}

// figure gives three digits, and more only before the point. What was not measured, NaN, is left blank.
func figure(v float64) string {
	switch size := math.Abs(v); {
	case math.IsNaN(v) || math.IsInf(v, 0):
		return ""
	case size == 0 || size >= 100:
		return humanize.Comma(int64(math.Round(v)))
	default:
		return strconv.FormatFloat(v, 'f', min(2-int(math.Floor(math.Log10(size))), 3), 64)
	}
}
