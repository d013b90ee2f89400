package ingest

import (
	"bytes"
	"cmp"
	"errors"
	"time"
)

const orderAdvice = ": say which comes first, with --time-format dmy or --time-format mdy"

var (
	errOrder      = errors.New("may have the day or the month first" + orderAdvice)
	errMixedOrder = errors.New("has day and month in another order than the rows above" + orderAdvice)
	errShortYear  = errors.New("has a year of two digits" + orderAdvice + ", or give a layout such as 06-01-02")
	errNoSuchTime = errors.New("is a day or a time of day that does not exist")
)

// dateParser reads a date, then perhaps a time of day, then perhaps a zone.
// Trying layouts of package time in turn would allocate for each that fails.
type dateParser struct {
	zone           *time.Location // of the times that name none
	stated, learnt TimeFormat
}

func (p *dateParser) parse(text []byte) (int64, error) {
	c := cursor{text}
	year, month, day, err := p.date(&c)
	if err != nil {
		return 0, err
	}
	if month < 1 || month > 12 || day < 1 || day > 28 && day > time.Date(year, time.Month(month+1), 0, 0, 0, 0, 0, time.UTC).Day() {
		return 0, errNoSuchTime
	}
	second, err := c.clock()
	if err != nil {
		return 0, err
	}
	offset, named, err := c.offset()
	zone := p.zone
	if named {
		zone = time.UTC
	}
	return time.Date(year, time.Month(month), day, 0, 0, second-offset, 0, zone).Unix(), err
}

func (p *dateParser) date(c *cursor) (year, month, day int, err error) {
	if ahead := *c; isWeekday(ahead.letters()) {
		*c = ahead
		c.separators()
	}
	var parts [3][]byte
	var dotted bool
	named := -1
	for i := range parts {
		if i > 0 {
			dotted = len(c.rest) > 0 && c.rest[0] == '.'
			c.separators()
		}
		if parts[i] = c.digits(); len(parts[i]) == 0 && i < 2 && named < 0 {
			parts[i], named = c.letters(), i
			if month = monthNamed(parts[i]); month == 0 {
				return 0, 0, 0, errNotTime
			}
		} else if len(parts[i]) == 0 || len(parts[i]) == 3 || len(parts[i]) > 4 {
			return 0, 0, 0, errNotTime
		}
	}
	first, second, third := value(parts[0]), value(parts[1]), value(parts[2])
	switch {
	case named != 0 && len(parts[0]) == 4:
		return first, cmp.Or(month, second), third, nil
	case len(parts[2]) == 4:
	case len(parts[2]) != 2 || named == 0 && c.skip(':'): // syslog has no year
		return 0, 0, 0, errNotTime
	case p.stated == "":
		return 0, 0, 0, errShortYear
	default:
		const pivot = 69 // as in POSIX
		third = 1900 + pivot + (third+100-pivot)%100
	}
	switch named {
	case 0:
		return third, month, second, nil
	case 1:
		return third, month, first, nil
	}
	order, err := p.order(first, second, dotted)
	if order == DayFirst {
		first, second = second, first
	}
	return third, first, second, err
}

// order finds which of a date's first two numbers is the day.
func (p *dateParser) order(first, second int, dotted bool) (TimeFormat, error) {
	var shown TimeFormat
	switch {
	case p.stated != "", first > 12 && second > 12, first > 31, second > 31:
		return p.stated, nil
	case first > 12, dotted && second <= 12: // nobody puts the month first with dots
		shown = DayFirst
	case second > 12:
		shown = MonthFirst
	case p.learnt == "" && first != second:
		return "", errOrder
	default:
		return p.learnt, nil
	}
	if p.learnt = cmp.Or(p.learnt, shown); p.learnt != shown {
		return "", errMixedOrder
	}
	return shown, nil
}

// clock returns the second of the day, which is 0 if the text has ended.
func (c *cursor) clock() (int, error) {
	if len(c.rest) == 0 {
		return 0, nil
	}
	if !c.skip('T') && !c.skip('t') && !c.skip(':') && !c.skip('_') {
		c.separators()
	}
	var parts [3]int
	for i := range parts {
		if i > 0 && !c.skip(':') {
			if i == 1 {
				return 0, errNotTime
			}
			break
		}
		digits := c.digits()
		if len(digits) != 2 && (i > 0 || len(digits) != 1) {
			return 0, errNotTime
		}
		parts[i] = value(digits)
	}
	if c.skip('.') || c.skip(',') {
		c.digits()
	}
	hour, minute, second := parts[0], parts[1], parts[2]
	c.spaces()
	ahead := *c
	if half := ahead.letters(); len(half) == 2 && hour <= 12 {
		if bytes.EqualFold(half, []byte("am")) {
			*c, hour = ahead, hour%12
		} else if bytes.EqualFold(half, []byte("pm")) {
			*c, hour = ahead, hour%12+12
		}
	}
	if hour > 23 || minute > 59 || second > 60 {
		return 0, errNoSuchTime
	}
	return hour*3600 + minute*60 + min(second, 59), nil // a leap second stays in its minute
}

// offset reads the rest of the text as a zone, in seconds east of UTC.
func (c *cursor) offset() (seconds int, named bool, err error) {
	c.spaces()
	switch name := c.letters(); string(name) {
	case "":
	case "Z", "z", "UTC", "GMT":
		named = true
	default:
		return 0, false, errZone
	}
	if west := c.skip('-'); west || c.skip('+') {
		hours := c.digits()
		var minutes []byte
		if len(hours) == len("0100") {
			hours, minutes = hours[:2], hours[2:]
		} else if c.skip(':') {
			minutes = c.digits()
		}
		if len(hours) == 0 || len(hours) > 2 || len(minutes) > 2 || value(hours) > 23 || value(minutes) > 59 {
			return 0, false, errNotTime
		}
		if seconds, named = value(hours)*3600+value(minutes)*60, true; west {
			seconds = -seconds
		}
		c.spaces()
		c.letters() // Go prints the abbreviation too
	}
	if len(c.rest) > 0 {
		return 0, false, errNotTime
	}
	return seconds, named, nil
}

func monthNamed(word []byte) int {
	for month := time.January; month <= time.December; month++ {
		if abbreviates(word, month.String()) {
			return int(month)
		}
	}
	return 0
}

func isWeekday(word []byte) bool {
	for day := time.Sunday; day <= time.Saturday && len(word) > 0; day++ {
		if abbreviates(word, day.String()) {
			return true
		}
	}
	return false
}

func abbreviates(word []byte, name string) bool {
	return len(word) >= 3 && len(word) <= len(name) && bytes.EqualFold(word, []byte(name[:len(word)]))
}
