package number

import (
	"bytes"
	"math/bits"
	"strconv"
)

// Extended is a number in the x87's 80-bit format, the long double with which
// Redis adds floats on amd64. The zero value is zero.
//
// Subnormal numbers keep all 64 bits here. No sum of two shows that in 17 decimals.
type Extended struct {
	// The magnitude is mantissa × 2^exponent. The top bit is set, unless all are zero.
	mantissa           uint64
	exponent           int
	negative, infinite bool
}

const (
	// maxExtendedText is the longest text that Redis reads as a float.
	maxExtendedText = 5<<10 - 1
	// Finite numbers are below 2^overflowPower, and those up to 2^underflowPower round to zero.
	overflowPower, underflowPower = 16384, -16446
	// Sums are written with as many decimals as placesScale has zeros.
	placesScale = 1e17
)

// literal is an unsigned number as it is written. Its exponent is of ten, or of two if it is hex.
type literal struct {
	whole, fraction []byte
	exponent        int64
	hex             bool
}

// ParseExtended accepts what Redis does: all of C's strtold syntax but for
// leading space and NaN, unless the number is too large or too small to hold.
func ParseExtended(text []byte) (x Extended, ok bool) {
	if len(text) > maxExtendedText {
		return x, false
	}
	text, negative := cutSign(text)
	l, ok := scanLiteral(text)
	if !ok {
		x.infinite = bytes.EqualFold(text, []byte("inf")) || bytes.EqualFold(text, []byte("infinity"))
		ok = x.infinite
	} else if x, ok = l.roundShort(); !ok {
		x, ok = l.roundAny()
	}
	x.negative = negative
	return x, ok
}

func scanLiteral(text []byte) (l literal, ok bool) {
	marker := byte('e')
	if l.hex = len(text) > 2 && text[0] == '0' && text[1]|0x20 == 'x'; l.hex {
		text, marker = text[2:], 'p'
	}
	if l.whole, text = cutDigits(text, l.hex); len(text) > 0 && text[0] == '.' {
		l.fraction, text = cutDigits(text[1:], l.hex)
	}
	if ok = len(text) == 0; !ok && text[0]|0x20 == marker {
		l.exponent, ok = parseExponent(text[1:])
	}
	return l, ok && len(l.whole)+len(l.fraction) > 0
}

func cutDigits(text []byte, hex bool) (digits, rest []byte) {
	n := 0
	for n < len(text) && (text[n]-'0' <= 9 || hex && text[n]|0x20-'a' < 6) {
		n++
	}
	return text[:n], text[n:]
}

// roundShort rounds a decimal without allocating. It declines unless the digits
// fit 127 bits, and the power of five that divides them 64.
func (l *literal) roundShort() (Extended, bool) {
	places := int64(len(l.fraction)) - l.exponent
	if l.hex || places > 27 || int64(len(l.whole)+len(l.fraction))+max(-places, 0) > 38 {
		return Extended{}, false
	}
	var n wide
	for _, digits := range [...][]byte{l.whole, l.fraction} {
		for _, c := range digits {
			n = n.timesTen().plus(wide{0, uint64(c - '0')})
		}
	}
	for ; places < 0; places++ {
		n = n.timesTen()
	}
	divisor := uint64(1)
	for range places {
		divisor *= 5
	}
	// Aligned so, the quotient fills nearly all of its 128 bits.
	up, divisorUp := n.leadingZeros()-1, bits.LeadingZeros64(divisor)
	n, divisor = n.left(up), divisor<<divisorUp
	high, rest := bits.Div64(n.high, n.low, divisor)
	low, rest := bits.Div64(rest, 0, divisor)
	return nearestExtended(wide{high, low | min(rest, 1)}, divisorUp-up-64-int(places)), true
}

// nearestExtended rounds n × 2^exponent.
func nearestExtended(n wide, exponent int) Extended {
	if n == (wide{}) {
		return Extended{}
	}
	up := n.leadingZeros()
	n, exponent = n.left(up).rounded(64), exponent-up+64
	if n.high != 0 {
		return Extended{mantissa: 1 << 63, exponent: exponent + 1}
	}
	return Extended{mantissa: n.low, exponent: exponent}
}

// Infinite reports whether x is an infinity.
func (x Extended) Infinite() bool { return x.infinite }

// Add returns x+y, and whether that is finite.
func (x Extended) Add(y Extended) (sum Extended, finite bool) {
	switch {
	case x.infinite || y.infinite:
		return sum, false
	case x.mantissa == 0:
		return y, true
	case y.mantissa == 0:
		return x, true
	case x.exponent < y.exponent || x.exponent == y.exponent && x.mantissa < y.mantissa:
		x, y = y, x
	}
	larger, smaller := wide{0, x.mantissa}.left(63), wide{0, y.mantissa}.left(63).stickyRight(x.exponent-y.exponent)
	if x.negative != y.negative {
		smaller = smaller.negated()
	}
	sum = nearestExtended(larger.plus(smaller), x.exponent-63)
	sum.negative = x.negative
	return sum, sum.exponent+64 <= overflowPower
}

// Append appends a finite x as Redis writes it: rounded to 17 decimals, without
// trailing zeros or a negative zero.
func (x Extended) Append(dst []byte) []byte {
	if x.exponent > 0 {
		return x.appendAny(dst)
	}
	high, low := bits.Mul64(x.mantissa, placesScale)
	scaled := wide{high, low}.rounded(-x.exponent)
	if x.negative && scaled != (wide{}) {
		dst = append(dst, '-')
	}
	whole, fraction := bits.Div64(scaled.high, scaled.low, placesScale)
	if dst = strconv.AppendUint(dst, whole, 10); fraction == 0 {
		return dst
	}
	// A leading one keeps the fraction's zeros, and then makes way for the point.
	point := len(dst)
	dst = strconv.AppendUint(dst, placesScale+fraction, 10)
	dst[point] = '.'
	return bytes.TrimRight(dst, "0")
}
