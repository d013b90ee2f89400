package number

import (
	"fmt"
	"math/big"
	"math/rand/v2"
	"strings"
	"testing"
)

func TestExtendedSums(t *testing.T) {
	for _, c := range [][3]string{
		{"0.1", "0.2", "0.3"}, {"10.50", "0.1", "10.6"}, {"5.0e3", "2.0e2", "5200"}, {"1000", "0.1", "1000.09999999999999998"},
		{"-0", "-0", "0"}, {"-1e-18", "0", "0"}, {"1.5", "-1.5", "0"}, {"0x.8p1", "+0X10", "17"}, {"1e-4950", "1", "1"},
		{"18446744073709551615", "1", "18446744073709551616"}, {"18446744073709551616", "1", "18446744073709551616"},
		{"18446744073709551616", "3", "18446744073709551620"}, {"0x1p-18", "0", "0.00000381469726562"},
		{"1e4932", "1e4932", "infinite"}, {"INF", "1", "infinite"}, {"infinity", "-inf", "infinite"},
	} {
		x, okX := ParseExtended([]byte(c[0]))
		y, okY := ParseExtended([]byte(c[1]))
		got := "infinite"
		if sum, finite := x.Add(y); finite {
			got = string(sum.Append(nil))
		}
		if !okX || !okY || got != c[2] {
			t.Errorf("%s + %s = %s (%v, %v), want %s", c[0], c[1], got, okX, okY, c[2])
		}
	}
}

func TestTextsThatAreNoExtended(t *testing.T) {
	for _, text := range []string{
		"", ".", "-", " 1", "1 ", "1\x00", "nan", "infin", "1e", "1e+", "e1", "0x", "0x.", "0x1p", "0xp1", "1p1", "1_0", "--1",
		"1.2e4932", "1e-4951", "0x1p16384", "0x1p-16446", "1e99999999999999999999", "1e-99999999999999999999", strings.Repeat("0", maxExtendedText+1),
	} {
		if _, ok := ParseExtended([]byte(text)); ok {
			t.Errorf("%.30q was accepted", text)
		}
	}
}

func TestOrdinaryExtendedSumsDoNotAllocate(t *testing.T) {
	text, by := append(make([]byte, 0, 40), "123456789.5"...), []byte("1e-3")
	if n := testing.AllocsPerRun(100, func() {
		x, _ := ParseExtended(text)
		y, _ := ParseExtended(by)
		sum, _ := x.Add(y)
		text = sum.Append(text[:0])
	}); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func (x Extended) big() *big.Float {
	f := new(big.Float).SetUint64(x.mantissa)
	if f.SetMantExp(f, x.exponent); x.negative {
		f.Neg(f)
	}
	return f
}

// checkSumAgainstBig checks each step that does without math/big.
func checkSumAgainstBig(t *testing.T, a, b string) {
	var terms [2]Extended
	for i, text := range []string{a, b} {
		var ok bool
		if terms[i], ok = ParseExtended([]byte(text)); !ok || terms[i].infinite {
			return
		}
		unsigned, _ := cutSign([]byte(text))
		l, _ := scanLiteral(unsigned)
		if want, _ := l.roundAny(); terms[i].mantissa != want.mantissa || terms[i].exponent != want.exponent {
			t.Fatalf("%s: got %v, want %v", text, terms[i], want)
		}
	}
	sum, finite := terms[0].Add(terms[1])
	want := new(big.Float).SetPrec(64).Add(terms[0].big(), terms[1].big())
	if sum.big().Cmp(want) != 0 || finite != (want.MantExp(nil) <= overflowPower) {
		t.Fatalf("%s + %s: got %v, %v; want %v", a, b, sum.big(), finite, want)
	}
	text := strings.TrimSuffix(strings.TrimRight(want.Text('f', 17), "0"), ".")
	if text == "-0" {
		text = "0"
	}
	if got := string(sum.Append(nil)); got != text {
		t.Fatalf("%s + %s: got %s, want %s", a, b, got, text)
	}
}

func FuzzExtended(f *testing.F) {
	f.Add("0.1", "-1234.56789999999999995")
	f.Add("99999999999999999999999999999999999999", "1e-27")
	f.Add("0x1p64", "-0x1.0000000000000002p-1")
	f.Add("0x1.fffffffffffffffep16383", "0x1p16319")
	f.Fuzz(checkSumAgainstBig)
}

func TestExtendedAgainstBig(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	random := func() string {
		if rng.IntN(3) == 0 {
			// Few bits make for ties.
			return fmt.Sprintf("%#xp%d", int64(1)<<rng.IntN(64)+int64(rng.IntN(3)-1), rng.IntN(140)-100)
		}
		return fmt.Sprintf("%d.%de%d", int64(rng.Uint64())>>rng.IntN(64), rng.Uint64()>>rng.IntN(65), rng.IntN(30)-20)
	}
	for range 50_000 {
		checkSumAgainstBig(t, random(), random())
	}
}
