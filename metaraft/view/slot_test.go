package view

import (
	"bytes"
	"math/rand/v2"
	"testing"
)

func TestChecksumAgreesWithLongDivision(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for range 50_000 {
		text := make([]byte, rng.IntN(40))
		var want uint16
		for i := range text {
			// Half are neighbours of '{', which a word-wide search could mistake for it.
			if text[i] = byte(rng.Uint32()); rng.IntN(2) == 0 {
				text[i] = '{' ^ byte(1<<rng.IntN(9))
			}
			want ^= uint16(text[i]) << 8
			for range 8 {
				want = want<<1 ^ want>>15*0x1021
			}
		}
		if crc, braced := checksum(text); crc != want || braced != bytes.Contains(text, []byte{'{'}) {
			t.Fatalf("%q gave %#x and %v; its CRC is %#x", text, crc, braced, want)
		}
	}
}
