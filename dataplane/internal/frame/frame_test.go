package frame

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/remudadb/remuda/dataplane/internal/vfs"
	"github.com/remudadb/remuda/dataplane/internal/vfs/memfs"
)

// unsealed returns a buffer with a body, whose other bytes are not zeros.
func unsealed(body string) []byte {
	b := bytes.Repeat([]byte{0xee}, Aligned(HeaderSize+len(body)))
	return append(b[:HeaderSize], body...)
}

func isDamage(err error) bool {
	return errors.Is(err, ErrDamaged) && strings.HasPrefix(err.Error(), "file ")
}

func TestAFrameOpensAsItWasSealed(t *testing.T) {
	want := Header{Kind: BackupPart, Number: 1<<64 - 2, Index: 1<<32 - 3}
	for _, size := range []int{0, 1, vfs.Align - HeaderSize, vfs.Align - HeaderSize + 1} {
		text := strings.Repeat("b", size)
		tight, padded := Seal(unsealed(text), want), SealAligned(unsealed(text), want)
		if len(tight) != HeaderSize+size || len(padded) != Aligned(len(tight)) || bytes.Count(padded[len(tight):], []byte{0}) != len(padded)-len(tight) {
			t.Errorf("a body of %d bytes takes %d, or %d with padding that must be zeros", size, len(tight), len(padded))
		}
		for _, b := range [][]byte{tight, padded} {
			if got, body, err := Open("file", b); err != nil || got != want || string(body) != text || SizeOf(b) != len(b) {
				t.Errorf("a body of %d bytes in %d: got %+v and %d bytes, %v", size, len(b), got, len(body), err)
			}
		}
	}
}

func TestEveryByteOfAFrameIsChecked(t *testing.T) {
	whole := SealAligned(unsealed("body"), Header{Kind: Manifest})
	for at := range whole {
		flipped := slices.Clone(whole)
		flipped[at] ^= 1 << (at % 8)
		if _, _, err := Open("file", flipped); !isDamage(err) {
			t.Fatalf("flipped at %d: got %v", at, err)
		}
		if _, _, err := Open("file", whole[:at]); !isDamage(err) {
			t.Fatalf("cut at %d: got %v", at, err)
		}
	}
}

func TestARightChecksumExcusesNoWrongField(t *testing.T) {
	for at, want := range map[int]string{4: "is damaged", 8: "format version 2", 12: "wrong length", 28: "wrong length"} {
		b := Seal(unsealed("body"), Header{Kind: Manifest})
		b[at]++
		le.PutUint32(b, Checksum(0, b[4:]))
		// Recovery may drop what is damaged, but never what a later release wrote.
		if _, _, err := Open("file", b); err == nil || !strings.Contains(err.Error(), want) || isDamage(err) == (at == 8) {
			t.Errorf("changed at %d: got %v, want %q", at, err, want)
		}
	}
}

func TestAFrameOfAnotherKindIsDamage(t *testing.T) {
	want := Header{Kind: JournalHead, Number: 7}
	b := Seal(unsealed("body"), want)
	if got, body, err := OpenAs("file", b, JournalHead); err != nil || got != want || string(body) != "body" {
		t.Errorf("got %+v, %q, %v", got, body, err)
	}
	if _, _, err := OpenAs("file", b, LogSeal); !isDamage(err) {
		t.Errorf("as another kind: got %v", err)
	}
}

func TestKindsKeepTheirStoredNumbers(t *testing.T) {
	kinds := []Kind{
		Manifest, JournalHead, JournalRuns, JournalCommit, CheckpointItems, FinalPoints, PeerRequest, PeerAnswer, LogSeal, TierID,
		BackupClaim, BackupPart, BackupManifest,
	}
	if want := []Kind{1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 256, 257, 258}; !slices.Equal(kinds, want) {
		t.Errorf("got %v, want %v", kinds, want)
	}
}

func TestASeriesListsOnlyItsOwnFilesInOrder(t *testing.T) {
	const s Series = "log"
	dir := memfs.New()
	for _, name := range []string{s.Name(1 << 63), s.Name(16), s.Name(9), s.Name(3) + ".tmp", "log-4", "0000000000000005", Series("blog").Name(6)} {
		dir.Put(name, nil)
	}
	if got, err := s.List(dir); err != nil || !slices.Equal(got, []uint64{9, 16, 1 << 63}) {
		t.Errorf("got %v, %v", got, err)
	}
}
