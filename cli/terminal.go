package cli

import (
	"fmt"
	"os"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/mattn/go-isatty"
)

func isTerminal(stream any) bool {
	file, ok := stream.(*os.File)
	return ok && isatty.IsTerminal(file.Fd())
}

// printable returns user bytes as they are, or quoted as in Go if they could
// drive a terminal, break a line, or be taken for the quoted form. The
// characters in allowed count as harmless.
func printable(data []byte, allowed string) string {
	text := string(data)
	harmful := func(r rune) bool { return !strconv.IsGraphic(r) && !strings.ContainsRune(allowed, r) }
	if text == "" || text[0] == '"' || !utf8.ValidString(text) || strings.ContainsFunc(text, harmful) {
		return strconv.QuoteToGraphic(text)
	}
	return text
}

// plainText keeps what a node says from driving the terminal.
func plainText(text string) string { return printable([]byte(text), "") }

// countOf writes "1 key" or "2 keys".
func countOf(n int64, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprint(n, " ", noun)
}
