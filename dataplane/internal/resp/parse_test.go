package resp

import (
	"errors"
	"fmt"
	"reflect"
	"runtime"
	"strings"
	"testing"

	"github.com/remudadb/remuda/dataplane/internal/op"
)

// parserCases end with their last request, or where it fails.
var parserCases = []struct {
	input    string
	requests [][]string
	failure  error
	// ownLimit is set where Redis would read on.
	ownLimit bool
}{
	{input: encode("ECHO", "a\r\nb") + encode("ECHO", ""), requests: [][]string{{"ECHO", "a\r\nb"}, {"ECHO", ""}}},
	{input: encode("ECHO", strings.Repeat("x", 300)) + "PING\n", requests: [][]string{{"ECHO", strings.Repeat("x", 300)}, {"PING"}}},
	{input: encode(strings.Split("abcdefghijkl", "")...), requests: [][]string{strings.Split("abcdefghijkl", "")}},
	{input: "*0\r\n*-1\r\n*-77\r\n\r\n\n \t\r\nPING\r\n", requests: [][]string{{"PING"}}},
	{input: "*1\rx$4\ryPINGzz", requests: [][]string{{"PING"}}},
	{input: "  ECHO \t a  \r\n", requests: [][]string{{"ECHO", "a"}}},
	{input: `ECHO "\x41\xzz\n\q\"" ` + "\n", requests: [][]string{{"ECHO", "Axzz\nq\""}}},
	{input: `ECHO 'a\'\n"'` + "\n" + `ECHO a"b c"` + "\n" + `ECHO ""` + "\n", requests: [][]string{{"ECHO", `a'\n"`}, {"ECHO", "ab c"}, {"ECHO", ""}}},
	{input: "ECHO \va\fb\n", requests: [][]string{{"ECHO", "a\fb"}}},
	{input: "$4\r\n+OK\r\n", requests: [][]string{{"$4"}, {"+OK"}}},
	{input: "PING\nECHO \"a\n", requests: [][]string{{"PING"}}, failure: protocolError("unbalanced quotes in request")},
	{input: "ECHO 'a'b\n", failure: protocolError("unbalanced quotes in request")},
	{input: "ECHO \"a\\\n", failure: protocolError("unbalanced quotes in request")},
	{input: "*\r\n", failure: protocolError("invalid multibulk length")},
	{input: "*x\r\n", failure: protocolError("invalid multibulk length")},
	{input: "*01\r\n", failure: protocolError("invalid multibulk length")},
	{input: "*+1\r\n", failure: protocolError("invalid multibulk length")},
	{input: "*2147483648\r\n", failure: protocolError("invalid multibulk length")},
	{input: "*1\r\n*1\r\n", failure: protocolError("expected '$', got '*'")},
	{input: "*1\r\nPING\r\n", failure: protocolError("expected '$', got 'P'")},
	{input: "*1\r\n\r\n", failure: protocolError("expected '$', got '\r'")},
	{input: "*1\r\n$\r\n", failure: protocolError("invalid bulk length")},
	{input: "*1\r\n$-1\r\n", failure: protocolError("invalid bulk length")},
	{input: "*2\r\n$1\r\na\r\n$1x\r\n", failure: protocolError("invalid bulk length")},
	{input: "*1\r\n$536870913\r\n", failure: protocolError("invalid bulk length")},
	{input: "*1\r\n$9223372036854775807\r\n", failure: protocolError("invalid bulk length")},
	{input: strings.Repeat("a", maxLine+1), failure: protocolError("too big inline request")},
	{input: "*" + strings.Repeat("1", maxLine), failure: protocolError("too big mbulk count string")},
	{input: "*1\r\n$" + strings.Repeat("1", maxLine), failure: protocolError("too big bulk count string")},
	{input: "POST / HTTP/1.1\r\n", failure: errHTTP},
	{input: "host: example\r\n", failure: errHTTP},
	{input: "GET /a HTTP/1.1\r\n", failure: errHTTP, ownLimit: true},
	{input: "*65537\r\n", failure: protocolError("invalid multibulk length: the limit is 65536 arguments"), ownLimit: true},
	{input: "*1\r\n$16777217\r\n", failure: protocolError("invalid bulk length: the limit is 16777216 bytes"), ownLimit: true},
}

// parsed is all that a parser makes of some input.
type parsed struct {
	requests [][]string
	failure  error
	left     int
}

// parseInPieces gives a parser its input in pieces, the first and the others of the given sizes.
func parseInPieces(b []byte, first, others int) (result parsed) {
	var p parser
	start := 0
	for end := min(first, len(b)); ; end = min(end+others, len(b)) {
		for {
			args, size, err := p.parse(b[start:end:end], nil)
			if result.failure = err; err != nil {
				return result
			} else if size == 0 {
				break
			}
			if start += size; len(args) > 0 {
				request := make([]string, len(args))
				for i := range args {
					request[i] = string(args[i])
				}
				result.requests = append(result.requests, request)
			}
		}
		if end == len(b) {
			result.left = end - start
			return result
		}
	}
}

func checkEverySplit(t *testing.T, input string, want parsed) {
	t.Helper()
	var b []byte
	check := func(first, others int) {
		b = append(b[:0], input...)
		if got := parseInPieces(b, first, others); !reflect.DeepEqual(got, want) {
			t.Fatalf("%.80q in pieces of %d and %d: got %.80v, want %.80v", input, first, others, got, want)
		}
	}
	check(1, 1)
	for split := range len(input) + 1 {
		check(split, len(input))
	}
}

func TestParserAtEverySplit(t *testing.T) {
	for _, c := range parserCases {
		checkEverySplit(t, c.input, parsed{requests: c.requests, failure: c.failure})
	}
}

func FuzzParser(f *testing.F) {
	for _, c := range parserCases {
		if len(c.input) < 1000 {
			f.Add(c.input)
		}
	}
	f.Fuzz(func(t *testing.T, input string) {
		input = input[:min(len(input), 1000)]
		whole := parseInPieces([]byte(input), len(input), 0)
		checkEverySplit(t, input, whole)
		var again strings.Builder
		for _, request := range whole.requests {
			again.WriteString(encode(request...))
		}
		if got := parseInPieces([]byte(again.String()), again.Len(), 0); !reflect.DeepEqual(got, parsed{requests: whole.requests}) {
			t.Errorf("%q came back as %q", whole.requests, got.requests)
		}
	})
}

func TestRequestsAreBoundedAsAWhole(t *testing.T) {
	input := "*3\r\n" + bulkOf(strings.Repeat("x", op.MaxValue)) + "$2000000\r\n"
	if got := parseInPieces([]byte(input), 100, 1<<20); !errors.Is(got.failure, protocolError(fmt.Sprintf("too big request: the limit is %d bytes", maxRequest))) {
		t.Errorf("got %v", got.failure)
	}
}

func TestClaimedLengthsSetNoMemoryAside(t *testing.T) {
	claim := fmt.Sprintf("*%d\r\n$%d\r\n%s", maxArguments, op.MaxValue, strings.Repeat("x", 1000))
	var p parser
	if b := []byte(claim); testing.AllocsPerRun(10, func() { p = parser{}; _, _, _ = p.parse(b, nil) }) != 0 {
		t.Error("the parser allocates")
	}

	r := newRig(t, options{})
	before := r.backend.Pool.Outstanding()
	var heap [2]runtime.MemStats
	runtime.ReadMemStats(&heap[0])
	for range 8 {
		// The reply is sent once the claim that follows has been parsed.
		client := r.dial()
		client.write(encode("PING") + claim)
		client.read()
	}
	r.dial().expect("+PONG\r\n", "PING")
	runtime.ReadMemStats(&heap[1])
	if taken := r.backend.Pool.Outstanding() - before + int64(heap[1].TotalAlloc-heap[0].TotalAlloc); taken > op.MaxValue/2 {
		t.Errorf("eight claims took %d bytes", taken)
	}
}

func TestAnHTTPRequestRunsNoCommand(t *testing.T) {
	r := newRig(t, options{})
	for _, head := range []string{"POST / HTTP/1.1", "GET /x?\"' HTTP/1.1", "PUT /a HTTP/1.0", "OPTIONS * HTTP/1.1", "SET /k HTTP/1.1", "CONNECT a:1 HTTP/1.1"} {
		client := r.dial()
		client.write(head + "\r\nHost: a\r\n\r\nSET k v\r\n" + encode("SET", "k", "v"))
		if got := client.rest(); got != "" && !strings.HasPrefix(got, "-ERR Protocol error") {
			t.Errorf("%s: got %q", head, got)
		}
	}
	r.dial().expect(":0\r\n", "EXISTS", "k", "/k")
}
