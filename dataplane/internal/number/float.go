package number

import (
	"errors"
	"math"
	"strconv"
	"unsafe"
)

var (
	// ErrNotFloat says that a stored value is not a decimal number.
	ErrNotFloat = errors.New("value is not a valid float")
	// ErrOverflow says that a delta or a sum is NaN or infinite.
	ErrOverflow = errors.New("increment would produce NaN or Infinity")
)

// AddFloat adds delta to the number in current, and appends the sum to dst as a
// plain decimal with no exponent, trailing zeros or negative zero. It also
// returns the float64 nearest to that text. On error it returns dst unchanged.
//
// Sums may be money, so they are exact in decimal (0.1 + 0.2 is 0.3) whenever
// current, delta's shortest decimal form and their sum fit an int64 at a common
// scale. Otherwise the addition is float64's.
func AddFloat(dst, current []byte, delta float64) (text []byte, sum float64, err error) {
	a, valid := parseDecimal(current)
	if !valid {
		return dst, 0, ErrNotFloat
	}
	if !finite(delta) {
		return dst, 0, ErrOverflow
	}
	var scratch [32]byte
	b, _ := parseDecimal(strconv.AppendFloat(scratch[:0], delta, 'e', -1, 64))
	total := a.add(b)
	if total.exact {
		sum = total.float()
	} else {
		sum = nearestFloat(current) + delta
	}
	switch {
	case !finite(sum):
		return dst, 0, ErrOverflow
	case total.exact:
		return total.append(dst), sum, nil
	case sum == 0:
		return append(dst, '0'), 0, nil
	}
	return strconv.AppendFloat(dst, sum, 'f', -1, 64), sum, nil
}

func finite(f float64) bool { return math.Abs(f) <= math.MaxFloat64 }

// nearestFloat rounds well-formed text, to an infinity if it is out of range.
func nearestFloat(text []byte) float64 {
	// A conversion would allocate for long text, and ParseFloat keeps no reference.
	f, _ := strconv.ParseFloat(unsafe.String(unsafe.SliceData(text), len(text)), 64)
	return f
}
