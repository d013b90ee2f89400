package cli

import (
	"io"
	"strings"
	"testing"
)

func TestPrintable(t *testing.T) {
	for data, want := range map[string]string{
		"plain key": "plain key", "Köln": "Köln", `a\n"`: `a\n"`,
		"": `""`, `"a"`: `"\"a\""`, "a\nb": `"a\nb"`, "\x1b[2J": `"\x1b[2J"`, "\xff": `"\xff"`, "\u202e": `"\u202e"`, "\u009b": `"\u009b"`,
	} {
		if got := printable([]byte(data), ""); got != want {
			t.Errorf("%q: got %s, want %s", data, got, want)
		}
	}
}

func TestWatchingPassesTheInputOn(t *testing.T) {
	for _, size := range []int64{0, 4, 100} {
		watched := watchReading(io.Discard, "reading", size, strings.NewReader("rows"))
		if got, err := io.ReadAll(watched); string(got) != "rows" || err != nil || watched.Close() != nil {
			t.Errorf("size %d: got %q, %v", size, got, err)
		}
	}
}
