package ingest

import (
	"bytes"
	"errors"
	"math"
	"regexp"
	"strconv"

	"github.com/remudadb/remuda/cli/internal/feed"
)

// DecimalMark is what stands before a fraction. Once it is stated, the other
// mark may group thousands. Unstated, it is a point, and nothing is grouped.
type DecimalMark byte

// The decimal marks.
const (
	Unstated DecimalMark = 0
	Point    DecimalMark = '.'
	Comma    DecimalMark = ','
)

const markAdvice = ": say which mark starts a fraction, with --decimal point or --decimal comma"

var (
	errNotNumber  = errors.New("is not a number")
	errOutOfRange = errors.New("is out of range")
	errHasComma   = errors.New("has a comma" + markAdvice)
	errAmbiguous  = errors.New("may be a fraction or thousands" + markAdvice)

	grouped = map[DecimalMark]*regexp.Regexp{
		Point: regexp.MustCompile(`^[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?$`),
		Comma: regexp.MustCompile(`^[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?$`),
	}
)

type numberParser struct {
	mark DecimalMark
	// pointMayGroup is set for files with semicolons, which come from places
	// where 1.234 is over a thousand.
	pointMayGroup bool
	plain         []byte
}

// parse makes write add the number that text spells.
func (p *numberParser) parse(text []byte, write *feed.Write) error {
	whole := true
	for _, b := range text {
		switch b {
		case '0', '1', '2', '3', '4', '5', '6', '7', '8', '9', '-', '+':
		case '.', ',', 'e', 'E':
			whole = false
		default: // strconv would take "NaN", "0x10" and "1_000"
			return errNotNumber
		}
	}
	if whole {
		n, err := strconv.ParseInt(string(text), 10, 64)
		write.Kind, write.Int = feed.AddInt, n
		return numberError(err)
	}
	text, err := p.withPoint(text)
	if err != nil {
		return err
	}
	f, err := strconv.ParseFloat(string(text), 64)
	const exactBelow = 1 << 53
	if f == math.Trunc(f) && math.Abs(f) < exactBelow {
		write.Kind, write.Int = feed.AddInt, int64(f)
	} else {
		write.Kind, write.Float = feed.AddFloat, f
	}
	return numberError(err)
}

// withPoint respells a number as strconv reads it.
func (p *numberParser) withPoint(text []byte) ([]byte, error) {
	if p.mark == Unstated {
		if bytes.IndexByte(text, ',') >= 0 {
			return nil, errHasComma
		}
		if p.pointMayGroup && len(text)-bytes.IndexByte(text, '.') == len(".000") && grouped[Comma].Match(text) {
			return nil, errAmbiguous
		}
		return text, nil
	}
	p.plain = p.plain[:0]
	for _, b := range text {
		if b == byte(p.mark) {
			p.plain = append(p.plain, '.')
		} else if b != '.' && b != ',' {
			p.plain = append(p.plain, b)
		}
	}
	if len(p.plain) < len(text) && !grouped[p.mark].Match(text) {
		return nil, errNotNumber
	}
	return p.plain, nil
}

func numberError(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, strconv.ErrRange):
		return errOutOfRange
	}
	return errNotNumber
}
