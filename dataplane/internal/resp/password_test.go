package resp

import (
	"bytes"
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/remudadb/remuda/dataplane/internal/access"
)

func FuzzScreenPassesOnlyThePassword(f *testing.F) {
	for _, seed := range []string{
		"GET k\r\nAUTH open\r\nPING\r\n", "*2\r\n$4\r\nAUTH\r\n$4\r\nopen\r\n", "*2\r\n$4\r\nAUTH\r\n$4\r\nshut\r\n", "HELLO 3 AUTH default open\r\n",
		"*0\r\n\r\n*-1\r\nRESET\r\nHELLO\r\nCLIENT x\r\n", "*1\r\n$" + strings.Repeat("1", 20<<10), "*3\r\n$16384\r\n" + strings.Repeat("x", 16384) + "\r\n$16384\r\n",
	} {
		f.Add([]byte(seed))
	}
	s := NewServer(Config{Passwords: access.NewPasswords("open")})
	f.Fuzz(func(t *testing.T, input []byte) {
		first, err := s.Screen(bytes.NewReader(input), io.Discard)
		_, trickled := s.Screen(iotest.OneByteReader(bytes.NewReader(input)), io.Discard)
		if (err == nil) != (trickled == nil) {
			t.Errorf("%v at once, but %v byte by byte", err, trickled)
		}
		// Quotes and escapes can spell the password too.
		if err == nil && (!bytes.Contains(input, first) || !bytes.Contains(first, []byte("open")) && !bytes.ContainsAny(first, `"'`)) {
			t.Errorf("passed on %q", first)
		}
	})
}
