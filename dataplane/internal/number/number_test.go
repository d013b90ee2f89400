package number

import (
	"errors"
	"fmt"
	"math"
	"math/big"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"
)

func FuzzParseInt(f *testing.F) {
	for _, text := range []string{
		"", "0", "-0", "-", "+1", "01", "-01", " 1", "1 ", "1.0", "1_0", "7", "-12", "1/", "1:",
		"9223372036854775807", "9223372036854775808", "-9223372036854775808", "-9223372036854775809",
		"9999999999999999999", "18446744073709551617",
	} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		want, _ := strconv.ParseInt(text, 10, 64)
		canonical := strconv.FormatInt(want, 10) == text
		if got, ok := ParseInt([]byte(text)); ok != canonical || ok && got != want {
			t.Errorf("ParseInt(%q) = %d, %v", text, got, ok)
		}
	})
}

func TestAddInt(t *testing.T) {
	edges := []int64{math.MinInt64, math.MinInt64 + 1, -1 << 62, -1, 0, 1, 1 << 62, math.MaxInt64}
	for _, a := range edges {
		for _, b := range edges {
			want := new(big.Int).Add(big.NewInt(a), big.NewInt(b))
			if sum, ok := AddInt(a, b); ok != want.IsInt64() || ok && sum != want.Int64() {
				t.Errorf("AddInt(%d, %d) = %d, %v", a, b, sum, ok)
			}
		}
	}
}

func TestAddFloat(t *testing.T) {
	for _, c := range []struct {
		current string
		delta   float64
		want    string
	}{
		{"0.1", 0.2, "0.3"}, {"10.50", 0.1, "10.6"}, {"5.0e3", 200, "5200"}, {"+.5", -1, "-0.5"}, {"5.", 0, "5"},
		{"-0", math.Copysign(0, -1), "0"}, {"-1.5", 1.5, "0"}, {"0", 1e-7, "0.0000001"}, {"0e99999999999999999999", 1, "1"},
		{"9223372036854775806", 1, "9223372036854775807"}, {"-9223372036854775807", -1, "-9223372036854775808"},
		{"9223372036854775807", 1, "9223372036854776000"}, {"-1e-999999", math.Copysign(0, -1), "0"},
		{"0.1" + strings.Repeat("0", 50), 0.2, "0.3"}, {"1" + strings.Repeat("0", 50), 1, "1" + strings.Repeat("0", 50)},
	} {
		buffer, current := append(make([]byte, 0, 64), '>'), []byte(c.current)
		if n := testing.AllocsPerRun(1, func() {
			if text, _, err := AddFloat(buffer, current, c.delta); err != nil || text[0] != '>' || string(text[1:]) != c.want {
				t.Errorf("%s + %v = %s, %v; want %s", c.current, c.delta, text, err, c.want)
			}
		}); n != 0 {
			t.Errorf("%s + %v: %v allocations", c.current, c.delta, n)
		}
	}
}

func TestAddFloatErrors(t *testing.T) {
	fails := func(current string, delta float64, want error) {
		if text, _, err := AddFloat([]byte(">"), []byte(current), delta); !errors.Is(err, want) || string(text) != ">" {
			t.Errorf("%q + %v = %s, %v; want %v", current, delta, text, err, want)
		}
	}
	for _, text := range []string{"", ".", "-", " 1", "1 ", "nan", "inf", "0x10", "1_0", "1e", "1e+", "e1", "1.2.3", "1e1.0", "--1"} {
		fails(text, 1, ErrNotFloat)
	}
	fails("1", math.NaN(), ErrOverflow)
	fails("1", math.Inf(-1), ErrOverflow)
	fails("1e308", 1e308, ErrOverflow)
	fails("1e999", 1, ErrOverflow)
}

func TestCentsDoNotDrift(t *testing.T) {
	text := []byte("0")
	for range 1_000_000 {
		text, _, _ = AddFloat(text[:0], text, 0.01)
	}
	if string(text) != "10000" {
		t.Errorf("got %s", text)
	}
}

// fitAtOneScale reports whether some power of ten makes int64s of all the numbers.
func fitAtOneScale(numbers ...*big.Rat) bool {
	for exponent := -35; exponent <= 35; exponent++ {
		scale, fit := rational(fmt.Sprint("1e", exponent)), true
		for _, n := range numbers {
			if fit {
				scaled := new(big.Rat).Mul(n, scale)
				fit = scaled.IsInt() && scaled.Num().IsInt64()
			}
		}
		if fit {
			return true
		}
	}
	return false
}

func rational(text string) *big.Rat {
	r, _ := new(big.Rat).SetString(text)
	return r
}

func TestAddFloatAgainstBig(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	random := func() (string, float64) {
		text := fmt.Sprintf("%d.%de%d", int64(rng.Uint64())>>rng.IntN(64), rng.IntN(3), rng.IntN(16)-10)
		f, _ := strconv.ParseFloat(text, 64)
		return text, f
	}
	for range 4000 {
		current, rounded := random()
		_, delta := random()
		a, b := rational(current), rational(fmt.Sprint(delta))
		exact := new(big.Rat).Add(a, b)
		want := strconv.FormatFloat(rounded+delta, 'f', -1, 64)
		if fitAtOneScale(a, b, exact) {
			want = strings.TrimSuffix(strings.TrimRight(exact.FloatString(40), "0"), ".")
		}
		wantSum, _ := rational(want).Float64()
		if text, sum, err := AddFloat(nil, []byte(current), delta); err != nil || string(text) != want || sum != wantSum {
			t.Fatalf("%s + %v = %s (%v), %v; want %s", current, delta, text, sum, err, want)
		}
	}
}
