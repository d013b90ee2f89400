package ingest

import (
	"bytes"
	"cmp"
	"errors"
	"math"
	"regexp"
	"strconv"
	"strings"

	"github.com/remudadb/remuda/cli/internal/feed"
)

// DecimalMark is what stands before a fraction; the other mark may group
// thousands. Unstated, it is learnt from the first number that shows it.
type DecimalMark byte

// The decimal marks.
const (
	Unstated DecimalMark = 0
	Point    DecimalMark = '.'
	Comma    DecimalMark = ','
)

func (m DecimalMark) other() DecimalMark { return Point + Comma - m }

const markAdvice = ": say which mark starts a fraction, with --decimal point or --decimal comma"

var (
	errNotNumber  = errors.New("is not a number")
	errOutOfRange = errors.New("is out of range")
	errAmbiguous  = errors.New("may be a fraction or thousands" + markAdvice)
	errMixedMarks = errors.New("has another decimal mark than the rows above" + markAdvice)

	grouped = map[DecimalMark]*regexp.Regexp{
		Point: regexp.MustCompile(`^[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?$`),
		Comma: regexp.MustCompile(`^[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?$`),
	}
	// typeset matches numbers with a true minus sign, or grouped by spaces or apostrophes.
	typeset   = regexp.MustCompile(`^[-+−]?(\d+|[1-9]\d{0,2}([ '’\x{a0}\x{202f}]\d{3})+)([.,]\d+)?$`)
	untypeset = strings.NewReplacer("−", "-", " ", "", "'", "", "’", "", "\u00a0", "", "\u202f", "")
)

type numberParser struct {
	mark, learnt DecimalMark
	// pointMayGroup is set for files with semicolons, which come from places
	// where 1.234 is over a thousand.
	pointMayGroup bool
	plain         []byte
}

// parse makes write add the number that text spells.
func (p *numberParser) parse(text []byte, write *feed.Write) error {
	if p.parseShort(text, write) {
		return nil
	}
	whole := true
	for _, b := range text {
		switch b {
		case '0', '1', '2', '3', '4', '5', '6', '7', '8', '9', '-', '+':
		case '.', ',', 'e', 'E':
			whole = false
		default: // strconv would take "NaN", "0x10" and "1_000"
			if text = bytes.TrimSpace(text); !typeset.Match(text) {
				return errNotNumber
			}
			return p.parse([]byte(untypeset.Replace(string(text))), write)
		}
	}
	if whole {
		n, err := strconv.ParseInt(string(text), 10, 64)
		write.Kind, write.Int = feed.AddInt, n
		return numberError(err)
	}
	mark, err := p.markOf(text)
	if err != nil {
		return err
	}
	if text, err = p.withPoint(text, mark); err != nil {
		return err
	}
	f, err := strconv.ParseFloat(string(text), 64)
	if err != nil {
		return numberError(err)
	}
	p.learnt = mark
	const exactBelow = 1 << 53
	if f == math.Trunc(f) && math.Abs(f) < exactBelow {
		write.Kind, write.Int = feed.AddInt, int64(f)
	} else {
		write.Kind, write.Float = feed.AddFloat, f
	}
	return nil
}

// parseShort takes the common case quickly: up to 15 digits, perhaps around a
// mark that is already known. Such digits and a power of ten are both exact in
// a float64, so their quotient is rounded as strconv would.
func (p *numberParser) parseShort(text []byte, write *feed.Write) bool {
	const mostDigits = 15
	if len(text) == 0 || len(text) > mostDigits {
		return false
	}
	mark := byte(cmp.Or(p.mark, p.learnt))
	var n, scale int64
	for i, b := range text {
		switch {
		case '0' <= b && b <= '9':
			n, scale = n*10+int64(b-'0'), scale*10
		case b == mark && mark != 0 && scale == 0 && i > 0:
			scale = 1
		default:
			return false
		}
	}
	switch {
	case scale == 0:
		write.Kind, write.Int = feed.AddInt, n
	case n%scale == 0:
		write.Kind, write.Int = feed.AddInt, n/scale
	default:
		write.Kind, write.Float = feed.AddFloat, float64(n)/float64(scale)
	}
	return true
}

// markOf returns the decimal mark by which to read text.
func (p *numberParser) markOf(text []byte) (DecimalMark, error) {
	last := max(bytes.LastIndexByte(text, '.'), bytes.LastIndexByte(text, ','))
	if p.mark != Unstated || last < 0 {
		return cmp.Or(p.mark, p.learnt), nil
	}
	shown, before := DecimalMark(text[last]), bytes.TrimLeft(text[:last], "+-")
	mayGroup := len(text)-last == len(",000") && len(before) > 0 && len(before) <= 3 && before[0] != '0' && !bytes.ContainsAny(text, "eE")
	switch {
	case bytes.IndexByte(before, byte(shown)) >= 0: // only groups repeat a mark
		shown = shown.other()
	case !mayGroup:
	case p.learnt != Unstated:
		return p.learnt, nil
	case shown == Comma || p.pointMayGroup:
		return Unstated, errAmbiguous
	}
	if p.learnt != Unstated && p.learnt != shown {
		return Unstated, errMixedMarks
	}
	return shown, nil
}

// withPoint respells a number as strconv reads it.
func (p *numberParser) withPoint(text []byte, mark DecimalMark) ([]byte, error) {
	p.plain = p.plain[:0]
	for _, b := range text {
		if b == byte(mark) {
			p.plain = append(p.plain, '.')
		} else if b != '.' && b != ',' {
			p.plain = append(p.plain, b)
		}
	}
	if len(p.plain) < len(text) && !grouped[mark].Match(text) {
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
