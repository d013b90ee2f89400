package glob

import (
	"math/rand/v2"
	"strings"
	"testing"
)

var cases = []struct {
	pattern, key string
	want         bool
}{
	{"", "", true}, {"*", "", true}, {"**", "", false}, {"", "a", false}, {"a**", "a", true},
	{"h?llo", "hello", true}, {"h?llo", "hllo", false}, {"*ab*c", "aabxcc", true}, {"*ab", "aba", false},
	{"[a-c]", "b", true}, {"[c-a]", "b", true}, {"[^a-c]", "b", false}, {"[^x]", "y", true},
	{`\*`, "*", true}, {`\*`, "a", false}, {`a\`, `a\`, true}, {`[\]]`, "]", true}, {`[\`, `\`, true},
	{"[", "[", false}, {"[ab", "b", true}, {"[^", "x", true}, {"[]", "]", false}, {"[^]", "x", true},
	{"[a-]", "^", true}, {"[a-]", "-", false}, {"[a-", "-", true}, {"[a*", "ab", false},
}

func TestMatch(t *testing.T) {
	for _, c := range cases {
		if got := Match([]byte(c.pattern), []byte(c.key)); got != c.want {
			t.Errorf("Match(%q, %q) = %v", c.pattern, c.key, got)
		}
	}
}

// A matcher that retried every star would never finish this.
func TestManyStars(t *testing.T) {
	pattern, key := []byte(strings.Repeat("*[a]", 100)+"b"), []byte(strings.Repeat("a", 1000))
	if n := testing.AllocsPerRun(1, func() {
		if Match(pattern, key) {
			t.Error("matched")
		}
	}); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

// naive tries every way to match.
func naive(pattern, key string) bool {
	switch {
	case pattern == "":
		return key == ""
	case pattern[0] == '*':
		return naive(pattern[1:], key) || key != "" && naive(pattern, key[1:])
	case key == "":
		return false
	case pattern[0] == '?':
		return naive(pattern[1:], key[1:])
	case pattern[0] == '[':
		class, negated := strings.CutPrefix(pattern[1:], "^")
		var members [256]bool
		rest := expand(class, &members)
		return members[key[0]] != negated && naive(rest, key[1:])
	case pattern[0] == '\\' && len(pattern) > 1:
		pattern = pattern[1:]
	}
	return pattern[0] == key[0] && naive(pattern[1:], key[1:])
}

func expand(class string, members *[256]bool) (rest string) {
	switch {
	case class == "" || class[0] == ']':
		return strings.TrimPrefix(class, "]")
	case class[0] == '\\' && len(class) > 1:
		class = class[1:]
	case len(class) > 2 && class[1] == '-':
		for c := min(class[0], class[2]); c < max(class[0], class[2]); c++ {
			members[c], members[c+1] = true, true
		}
		class = class[2:]
	}
	members[class[0]] = true
	return expand(class[1:], members)
}

func compare(t *testing.T, pattern, key string) {
	want := naive(pattern, key) && (key != "" || len(pattern) <= 1)
	if got := Match([]byte(pattern), []byte(key)); got != want {
		t.Fatalf("Match(%q, %q) = %v", pattern, key, got)
	}
}

func TestAgainstNaive(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	text := func(alphabet string, limit int) string {
		b := make([]byte, rng.IntN(limit))
		for i := range b {
			b[i] = alphabet[rng.IntN(len(alphabet))]
		}
		return string(b)
	}
	for range 200_000 {
		compare(t, text(`aab**?[[]^-\`, 9), text(`aaabb]^-\`, 6))
	}
}

func FuzzMatch(f *testing.F) {
	for _, c := range cases {
		f.Add(c.pattern, c.key)
	}
	f.Fuzz(func(t *testing.T, pattern, key string) {
		// The naive matcher is exponential.
		compare(t, pattern[:min(len(pattern), 12)], key[:min(len(key), 10)])
	})
}
