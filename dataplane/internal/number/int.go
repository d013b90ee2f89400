// Package number does arithmetic on values that are stored as decimal text.
// Nothing in it allocates, but for an Extended that is huge, tiny or written at length.
package number

import "math"

// ParseInt accepts exactly the texts that formatting an int64 produces, as
// Redis does: no plus sign, spaces, leading zeros or "-0".
func ParseInt(b []byte) (int64, bool) {
	if len(b) == 1 && b[0] == '0' {
		return 0, true
	}
	negative := len(b) > 0 && b[0] == '-'
	if negative {
		b = b[1:]
	}
	// Nineteen digits cannot overflow a uint64.
	if len(b) == 0 || len(b) > 19 || b[0] == '0' {
		return 0, false
	}
	var magnitude uint64
	for _, c := range b {
		if c-'0' > 9 {
			return 0, false
		}
		magnitude = magnitude*10 + uint64(c-'0')
	}
	return signed(magnitude, negative)
}

// AddInt returns a+b, and whether that fits an int64.
func AddInt(a, b int64) (sum int64, ok bool) {
	sum = a + b
	return sum, (a^sum)&(b^sum) >= 0
}

// signed gives a magnitude its sign, if the result fits an int64.
func signed(magnitude uint64, negative bool) (int64, bool) {
	switch {
	case negative && magnitude <= -math.MinInt64:
		return -int64(magnitude), true
	case magnitude <= math.MaxInt64:
		return int64(magnitude), true
	}
	return 0, false
}
