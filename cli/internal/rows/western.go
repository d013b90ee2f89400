package rows

import (
	"encoding/binary"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
)

// guesser tells UTF-8 from Windows-1252 in text that names no encoding. It
// decides row by row, because a pipe can't be read ahead.
type guesser struct {
	// announce is told of the first row that is recoded. It is nil once the text
	// is known to be UTF-8.
	announce func(line int64)
	western  bool
	recoded  []byte
}

// recode returns row as UTF-8. It leaves a row that reads as neither encoding,
// for whoever uses its bytes to refuse.
func (g *guesser) recode(row []byte, line int64) []byte {
	if g.announce == nil || isASCII(row) {
		return row
	}
	if utf8.Valid(row) {
		if !g.western {
			g.announce = nil // a bad byte from here on is damage
		}
		return row
	}
	if !looksWestern(row) {
		return row
	}
	if !g.western {
		g.western = true
		g.announce(line)
	}
	g.recoded = g.recoded[:0]
	for _, b := range row {
		g.recoded = utf8.AppendRune(g.recoded, charmap.Windows1252.DecodeByte(b))
	}
	return g.recoded
}

func isASCII(text []byte) bool {
	var bits uint64
	for ; len(text) >= 8; text = text[8:] {
		bits |= binary.LittleEndian.Uint64(text)
	}
	for _, b := range text {
		bits |= uint64(b)
	}
	return bits&0x8080808080808080 == 0
}

// looksWestern reports whether text makes sense in Windows-1252. Other code
// pages come out as runs of accents, or as signs and capitals inside words, and
// damaged UTF-8 still has whole characters.
func looksWestern(text []byte) bool {
	const (
		longestRun   = 3
		mostLetters  = 2
		insideAWord  = "’‘´–—…·°×\u00a0\u00ad"
		afterALetter = "“”’»…\u00a0" // after ß or É, these spell UTF-8 by chance
	)
	at := func(i int) rune {
		if i < 0 || i >= len(text) {
			return ' '
		}
		return charmap.Windows1252.DecodeByte(text[i])
	}
	run, letters := 0, 0
	for i, b := range text {
		if b < utf8.RuneSelf {
			run, letters = 0, 0
			continue
		}
		before, r, after := at(i-1), at(i), at(i+1)
		if run++; unicode.IsLetter(r) {
			letters++
		}
		_, size := utf8.DecodeRune(text[i:])
		switch {
		case r == utf8.RuneError, unicode.IsControl(r), run > longestRun, letters > mostLetters,
			size > 1 && !strings.ContainsRune(afterALetter, after),
			unicode.IsUpper(r) && unicode.IsLower(before),
			!unicode.IsLetter(r) && unicode.IsLetter(before) && unicode.IsLetter(after) && !strings.ContainsRune(insideAWord, r):
			return false
		}
	}
	return true
}
