package number

import (
	"math"
	"strconv"
)

// maxExponent covers every float64, and keeps a short text such as 1e-999999
// from turning into a long one.
const maxExponent = 340

// decimal is units × 10^exponent if exact, and otherwise a number that cannot
// be written so.
type decimal struct {
	units    int64
	exponent int
	exact    bool
}

// parseDecimal reads [sign] digits [. digits] [e [sign] digits], where the
// digits on one side of the point may be missing. Its units have no trailing zeros.
func parseDecimal(text []byte) (d decimal, valid bool) {
	text, negative := cutSign(text)
	var (
		magnitude     uint64
		zeros         int // read, but not yet multiplied into magnitude
		exponent      int64
		point, digits bool
	)
	for ; len(text) > 0 && text[0] != 'e' && text[0] != 'E'; text = text[1:] {
		c := text[0]
		if c == '.' && !point {
			point = true
			continue
		}
		if c-'0' > 9 {
			return decimal{}, false
		}
		digits = true
		if point {
			exponent--
		}
		if zeros++; c != '0' {
			for ; zeros > 0; zeros-- {
				// Saturates above any int64, with room for the digit.
				magnitude = min(magnitude, 1e18) * 10
			}
			magnitude += uint64(c - '0')
		}
	}
	if !digits {
		return decimal{}, false
	}
	if len(text) > 0 {
		stated, ok := parseExponent(text[1:])
		if !ok {
			return decimal{}, false
		}
		exponent += stated
	}
	if magnitude == 0 {
		return decimal{exact: true}, true
	}
	exponent += int64(zeros)
	units, fits := signed(magnitude, negative)
	return decimal{units, int(exponent), fits && -maxExponent <= exponent && exponent <= maxExponent}, true
}

// parseExponent saturates far beyond what any value's digits could offset.
func parseExponent(text []byte) (exponent int64, ok bool) {
	text, negative := cutSign(text)
	for _, c := range text {
		if c-'0' > 9 {
			return 0, false
		}
		exponent = min(exponent*10+int64(c-'0'), 1<<40)
	}
	if negative {
		exponent = -exponent
	}
	return exponent, len(text) > 0
}

func cutSign(text []byte) (rest []byte, negative bool) {
	if len(text) > 0 && (text[0] == '-' || text[0] == '+') {
		return text[1:], text[0] == '-'
	}
	return text, false
}

func (d decimal) add(other decimal) decimal {
	switch {
	case !d.exact || !other.exact:
		return decimal{}
	case d.units == 0:
		return other
	case other.units == 0:
		return d
	case d.exponent < other.exponent:
		d, other = other, d
	}
	for ; d.exponent > other.exponent; d.exponent-- {
		if d.units > math.MaxInt64/10 || d.units < math.MinInt64/10 {
			return decimal{}
		}
		d.units *= 10
	}
	d.units, d.exact = AddInt(d.units, other.units)
	return d
}

func (d decimal) float() float64 {
	var scratch [32]byte
	text := append(strconv.AppendInt(scratch[:0], d.units, 10), 'e')
	return nearestFloat(strconv.AppendInt(text, int64(d.exponent), 10))
}

func (d decimal) append(dst []byte) []byte {
	if d.units == 0 {
		return append(dst, '0')
	}
	for d.units%10 == 0 {
		d.units /= 10
		d.exponent++
	}
	var scratch [20]byte
	digits, negative := cutSign(strconv.AppendInt(scratch[:0], d.units, 10))
	if negative {
		dst = append(dst, '-')
	}
	switch whole := len(digits) + d.exponent; {
	case d.exponent >= 0:
		return appendZeros(append(dst, digits...), d.exponent)
	case whole > 0:
		return append(append(append(dst, digits[:whole]...), '.'), digits[whole:]...)
	default:
		return append(appendZeros(append(dst, "0."...), -whole), digits...)
	}
}

func appendZeros(dst []byte, n int) []byte {
	for range n {
		dst = append(dst, '0')
	}
	return dst
}
