package ingest

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
)

// TimeFormat settles how times are written: one of the names below, or a
// layout of package time. Empty, it takes all that can be read in only one way.
type TimeFormat string

// The orders of a date in figures whose year comes last.
const (
	DayFirst   TimeFormat = "dmy"
	MonthFirst TimeFormat = "mdy"
)

// Excel is the format of a spreadsheet's unformatted dates: days since the end of 1899.
const Excel TimeFormat = "excel"

var (
	// perSecond has the formats that count from the Unix epoch.
	perSecond = map[TimeFormat]int64{"unix": 1, "unix-ms": 1e3, "unix-us": 1e6, "unix-ns": 1e9}
	// unitByDigits covers 1973 to 2286, where the units can't be confused.
	unitByDigits = [...]int64{9: 1, 10: 1, 12: 1e3, 13: 1e3, 15: 1e6, 16: 1e6, 18: 1e9, 19: 1e9}

	errNotTime = errors.New("is not a time in a known form: give its layout, as in --time-format '2006-01-02 15:04:05'")
	errNoUnit  = errors.New("is a number of unknown unit: name it with --time-format unix, unix-ms, unix-us, unix-ns or excel")
	errZone    = errors.New("has a zone that is not an offset: give --time-zone, and a --time-format with MST in the zone's place")
)

// Validate refuses a format that is no name and can't be a layout.
func (f TimeFormat) Validate() error {
	if f.isLayout() {
		sample := time.Date(2031, 11, 23, 0, 0, 0, 0, time.UTC)
		if back, err := time.Parse(string(f), sample.Format(string(f))); err != nil || back.Year() != sample.Year() {
			return fmt.Errorf("%q is not dmy, mdy, unix, unix-ms, unix-us, unix-ns, excel or a Go layout with a year, such as '2006-01-02 15:04:05'", f)
		}
	}
	return nil
}

func (f TimeFormat) isLayout() bool {
	return f != "" && f != DayFirst && f != MonthFirst && f != Excel && perSecond[f] == 0
}

// timeParser reads times as seconds since the Unix epoch.
type timeParser struct {
	layout string
	unit   int64
	excel  bool
	dates  dateParser
}

func newTimeParser(format TimeFormat, zone *time.Location) timeParser {
	p := timeParser{unit: perSecond[format], excel: format == Excel, dates: dateParser{zone: zone}}
	if format.isLayout() {
		p.layout = string(format)
	} else if p.unit == 0 {
		p.dates.stated = format
	}
	return p
}

func (p *timeParser) parse(text []byte) (int64, error) {
	if p.layout != "" {
		return p.byLayout(string(text), p.layout)
	}
	if p.excel {
		return p.byDays(text)
	}
	c := cursor{text}
	negative := c.skip('-')
	digits := c.digits()
	whole := text[:len(text)-len(c.rest)]
	if c.skip('.') || c.skip(',') {
		c.digits()
	}
	if len(digits) == 0 || len(c.rest) > 0 {
		if p.unit != 0 {
			return 0, errors.New("is not a number, as --time-format says")
		}
		return p.dates.parse(text)
	}
	unit := p.unit
	if unit == 0 && !negative && len(digits) < len(unitByDigits) {
		unit = unitByDigits[len(digits)]
	}
	if unit == 0 {
		const compact = "20060102150405"
		if len(text) == len(compact) || len(text) == len("20060102") {
			if unix, err := p.byLayout(string(text), compact[:len(text)]); err == nil && (text[0] == '2' || bytes.HasPrefix(text, []byte("19"))) {
				return unix, nil
			}
		}
		return 0, errNoUnit
	}
	n, err := strconv.ParseInt(string(whole), 10, 64)
	if n%unit < 0 {
		n -= unit - 1 // rounds down, as for times after the epoch
	}
	return n / unit, numberError(err)
}

func (p *timeParser) byDays(text []byte) (int64, error) {
	// Excel has a 29 February 1900, so earlier days are off by one.
	const first, end = 61, 2958466
	days, err := strconv.ParseFloat(strings.Replace(string(text), ",", ".", 1), 64)
	if inRange := days >= first && days < end; err != nil || !inRange {
		return 0, errors.New("is not a spreadsheet's day number from March 1900 on")
	}
	whole, fraction := math.Modf(days)
	return time.Date(1899, 12, 30+int(whole), 0, 0, int(math.Round(fraction*secondsInDay)), 0, p.dates.zone).Unix(), nil
}

func (p *timeParser) byLayout(text, layout string) (int64, error) {
	t, err := time.ParseInLocation(layout, text, p.dates.zone)
	if err != nil {
		return 0, fmt.Errorf("does not fit --time-format %q", layout)
	}
	// Package time takes an abbreviation that it does not know for UTC.
	if name, offset := t.Zone(); offset == 0 && t.Location() != p.dates.zone && name != "" && name != "UTC" && name != "GMT" {
		return 0, errZone
	}
	return t.Unix(), nil
}
