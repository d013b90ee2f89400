package number

import "math/bits"

// wide is an unsigned integer of 128 bits.
type wide struct{ high, low uint64 }

func (w wide) plus(other wide) wide {
	low, carry := bits.Add64(w.low, other.low, 0)
	return wide{w.high + other.high + carry, low}
}

func (w wide) negated() wide { return wide{^w.high, ^w.low}.plus(wide{0, 1}) }

func (w wide) timesTen() wide {
	carry, low := bits.Mul64(w.low, 10)
	return wide{10*w.high + carry, low}
}

func (w wide) leadingZeros() int {
	if w.high == 0 {
		return 64 + bits.LeadingZeros64(w.low)
	}
	return bits.LeadingZeros64(w.high)
}

func (w wide) left(n int) wide {
	if n >= 64 {
		return wide{w.low << (n - 64), 0}
	}
	return wide{w.high<<n | w.low>>(64-n), w.low << n}
}

func (w wide) right(n int) wide {
	if n >= 64 {
		return wide{0, w.high >> (n - 64)}
	}
	return wide{w.high >> n, w.low>>n | w.high<<(64-n)}
}

// stickyRight is right, but sets the last bit if any were lost, so that rounding can tell.
func (w wide) stickyRight(n int) wide {
	shifted := w.right(n)
	if shifted.left(n) != w {
		shifted.low |= 1
	}
	return shifted
}

// rounded divides by 2^n, to the nearest integer or else to the even one.
func (w wide) rounded(n int) wide {
	if n == 0 {
		return w
	}
	halves, quotient := w.right(n-1), w.right(n)
	if halves.low&1 != 0 && (quotient.low&1 != 0 || halves.left(n-1) != w) {
		return quotient.plus(wide{0, 1})
	}
	return quotient
}
