package number

import "math/big"

// roundAny rounds any literal, and reports whether it is in range.
func (l *literal) roundAny() (Extended, bool) {
	base, exponent := 10, l.exponent-int64(len(l.fraction))
	if l.hex {
		base, exponent = 16, l.exponent-4*int64(len(l.fraction))
	}
	n, _ := new(big.Int).SetString(string(l.whole)+string(l.fraction), base)
	if n.Sign() == 0 {
		return Extended{}, true
	}
	// A rough size keeps a short text from asking for a huge power of ten.
	power := exponent
	if !l.hex {
		power = exponent * 3322 / 1000
	}
	if power += int64(n.BitLen()); power > overflowPower+16 || power < underflowPower-16 {
		return Extended{}, false
	}
	exact, f := new(big.Float).SetInt(n), new(big.Float).SetPrec(64)
	switch {
	case l.hex:
		f.Set(exact.SetMantExp(exact, int(exponent)))
	case exponent < 0:
		f.Quo(exact, powerOfTen(-exponent))
	default:
		f.Mul(exact, powerOfTen(exponent))
	}
	roundedDown, size := f.Acc() == big.Below, f.MantExp(nil)
	mantissa, _ := f.SetMantExp(f, 64-size).Uint64()
	vanishes := size <= underflowPower || size == underflowPower+1 && mantissa == 1<<63 && !roundedDown
	return Extended{mantissa: mantissa, exponent: size - 64}, size <= overflowPower && !vanishes
}

func powerOfTen(n int64) *big.Float {
	return new(big.Float).SetInt(new(big.Int).Exp(big.NewInt(10), big.NewInt(n), nil))
}

// appendAny is Append for an integer of more than 64 bits.
func (x Extended) appendAny(dst []byte) []byte {
	if x.negative {
		dst = append(dst, '-')
	}
	n := new(big.Int).SetUint64(x.mantissa)
	return n.Lsh(n, uint(x.exponent)).Append(dst, 10)
}
