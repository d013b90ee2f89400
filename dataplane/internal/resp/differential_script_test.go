package resp

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
)

// shapes are commands with a capital letter for each argument to be drawn.
// After a star, the rest repeats any number of times.
var shapes = []string{
	"get K", "set K V", "set K I", "set K V * O", "set K V O", "setnx K V", "setex K T V", "psetex K T V", "getset K V", "getdel K", "getex K * O", "getex K O",
	"mget K * K", "mset K V * K V", "msetnx K V * K V", "append K V", "strlen K", "getrange K I I", "substr K N N", "setrange K I V", "setrange K N V",
	"incr K", "decr K", "incrby K I", "decrby K I", "incrbyfloat K R", "incrbyfloat K R",
	"setbit K P B", "getbit K P", "bitcount K", "bitcount K I I", "bitcount K N N U", "bitfield K * X", "bitfield K X X * X", "bitfield_ro K * get E P", "bitfield_ro K X",
	"hset K F V", "hset K F I", "hset K F V * F V", "hsetnx K F V", "hmset K F V * F V", "hget K F", "hmget K F * F", "hgetall K", "hdel K F * F", "hexists K F",
	"hlen K", "hkeys K", "hvals K", "hstrlen K F", "hincrby K F I", "hincrby K F N", "hincrbyfloat K F R", "hscan K C * S",
	"del K", "del K * K", "unlink K * K", "exists K * K", "touch K * K", "type K", "rename K K", "renamenx K K", "copy K K * D",
	"expire K T * G", "pexpire K T G", "expireat K T G", "pexpireat K T * G", "pexpireat K T", "ttl K", "pttl K", "expiretime K", "pexpiretime K", "persist K",
	"ping * V", "echo V", "select 0", "nonesuch * V",
}

var choices = map[string][]string{
	"K": {"{t}a", "{t}b", "{t}c", "{t}\r\n\x00", "e", ""},
	"F": {"f", "g", "h", "", "7", "f\r\n", "F", strings.Repeat("n", 130)},
	"V": {"I", "R", "N", "", "a", "text", "a\r\nb", "\r\n", "\x00", "\xff\xfe\x01", "'\"\\", "12345678", strings.Repeat("long ", 30), strings.Repeat("z", 1100)},
	"I": {
		"N", "N", "N", "N", "0", "1", "-1", "-0", "+1", "01", " 1", "1 ", "", "1.0", "x", "127", "128", "-128", "-129", "255", "256", "4294967296", "-2147483649",
		"4611686018427387904", "9223372036854775806", "9223372036854775807", "9223372036854775808", "-9223372036854775807", "-9223372036854775808", "-9223372036854775809",
	},
	"R": {
		"I", "Q", "Q", "Q", "Q", "Q", "0.1", "-0.1", "1.5", ".5", "5.", ".", "3.0e3", "1E-5", "1e", "e1", "-1e-18", "5e-18", "1e17", "1e30", "-1e30", "1e4932", "1.2e4932",
		"1e-4950", "1e-4951", "0e99999999999", "0x10", "-0X.8p1", "0x", "0x1p", "0x1p-16445", "0x1p-16446", "0x1.1p-16446", "inf", "-Infinity", "infin", "nan", "1\x00", "1_0",
	},
	"T": {
		"A", "A", "A", "A", "A", "0", "-1", "1", "1000", "x", "", "1.5", "9223372036854775807", "-9223372036854775808",
		"9223372036854775", "9223372036854776", "-9223372036854775", "-9223372036854776", "200000000000000", "200000000000499", "200000000000500",
	},
	"O": {"nx", "xx", "get", "keepttl", "persist", "ex T", "px T", "exat T", "pxat T"},
	"G": {"nx", "xx", "gt", "lt", "gt", "lt", "xx gt", "xx lt"},
	"B": {"0", "1", "0", "1", "I"},
	"P": {"0", "1", "7", "8", "13", "63", "64", "100", "40001", "#0", "#1", "#3", "#", "#-1", "#4294967296", "N", "I"},
	"U": {"bit", "bit", "byte", "bits"},
	"E": {"i1", "u1", "i5", "u4", "i8", "u8", "i16", "u31", "i32", "i63", "u63", "i64", "i64", "u62", "u7", "Y"},
	"Y": {"u64", "i65", "i0", "I8", "U8", "i", "", "8", "u08"},
	"X": {"get E P", "set E P I", "set E P N", "incrby E P I", "incrby E P N", "overflow wrap", "overflow sat", "overflow sat", "overflow fail"},
	"C": {"0", "0", "0", "0", "I", "-", "18446744073709551615", "18446744073709551616"},
	"S": {"count I", "match M", "match M", "match M", "type hash"},
	"M": {"*", "", "f*", "?", "[fg]", "[^f]*", "*n", "\\f", "**", "f1?"},
	"D": {"replace", "replace", "db 0", "db I"},
}

// script makes up commands.
type script struct {
	*rand.Rand
	// watching leaves out what Redis changes without telling those who watch.
	watching bool
}

func (s *script) oneIn(n int) bool { return s.IntN(n) == 0 }

func (s *script) pick(from ...string) string { return from[s.IntN(len(from))] }

// far returns a time that neither passes during a test nor comes close to another.
func (s *script) far() string { return strconv.Itoa((3_000 + s.IntN(5_000_000)) * 1_000_000) }

func (s *script) expand(args []string, shape string) []string {
	once, repeated, repeats := strings.Cut(shape, " * ")
	for _, word := range strings.Split(once, " ") {
		args = s.draw(args, word)
	}
	if repeats {
		n := s.IntN(3)
		if s.oneIn(8) && !strings.Contains(repeated, "X") {
			n = fewFields + s.IntN(8)
		}
		for range n {
			args = s.expand(args, repeated)
		}
	}
	return args
}

func (s *script) draw(args []string, word string) []string {
	switch {
	case word == "N":
		return append(args, strconv.Itoa(s.IntN(30)-10))
	case word == "A":
		return append(args, s.far())
	case word == "Q":
		return append(args, fmt.Sprintf("%d.%de%d", int64(s.Uint64())>>s.IntN(64), s.Uint64()>>s.IntN(64), s.IntN(24)-18))
	case word == "F" && s.oneIn(3):
		return append(args, "f"+strconv.Itoa(s.IntN(20)))
	case choices[word] == nil && s.oneIn(4):
		return append(args, strings.ToUpper(word[:1])+word[1:])
	case choices[word] == nil:
		return append(args, word)
	}
	choice := s.pick(choices[word]...)
	if strings.Contains("OGUXSD", word) || word != "F" && choices[choice] != nil || slices.Contains([]string{"N", "A", "Q"}, choice) {
		return s.expand(args, choice)
	}
	return append(args, choice)
}

// command returns one that is now and then spoilt.
func (s *script) command() []string {
	args := s.expand(nil, s.pick(shapes...))
	if at := 1 + s.IntN(len(args)); s.oneIn(20) {
		args = slices.Insert(args, at, s.pick("x", "", "0", "nx", "GET", "a\r\nb\r\n"))
	} else if s.oneIn(20) && at < len(args) {
		args = slices.Delete(args, at, at+1)
	}
	name := strings.ToLower(args[0])
	for i := 2; i < len(args); i++ {
		before := strings.ToLower(args[i-1])
		if i == 2 {
			before = map[string]string{"expire": "ex", "setex": "ex", "pexpire": "px", "psetex": "px"}[name]
		}
		// Times from now, unless they overflow, must not let the clocks decide anything.
		limit := map[string]int64{"ex": math.MaxInt64 / 1000, "px": math.MaxInt64}[before]
		if n, _ := strconv.ParseInt(args[i], 10, 64); n > 0 && n < limit-1 && strconv.FormatInt(n, 10) == args[i] {
			args[i] = s.far()
		}
		if s.watching && strings.EqualFold(args[i], "fail") {
			args[i] = "sat"
		}
	}
	return args
}

// request writes a command in either of the protocol's forms.
func (s *script) request(args []string) string {
	if !s.oneIn(6) {
		return encode(args...)
	}
	var line strings.Builder
	for _, argument := range args {
		if argument != "" && !strings.ContainsAny(argument, " \r\n\x00'\"") {
			line.WriteString(argument)
		} else if !strings.ContainsAny(argument, "\r\n\x00\\") && s.oneIn(2) {
			line.WriteString("'" + strings.ReplaceAll(argument, "'", `\'`) + "'")
		} else {
			line.WriteString(strconv.QuoteToASCII(argument))
		}
		line.WriteString(s.pick(" ", "  ", "\t"))
	}
	return line.String() + s.pick("\r\n", "\n", "\r\n\r\n")
}
