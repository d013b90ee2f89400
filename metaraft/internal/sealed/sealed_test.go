package sealed

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

type note struct{ Text string }

var noteFormat = Format{Name: "note", Version: 2}

func TestEveryFlipAndTruncationIsDamage(t *testing.T) {
	data, err := noteFormat.Seal(note{"kept"})
	var got note
	if err != nil || noteFormat.Open(data, &got) != nil || got.Text != "kept" {
		t.Fatalf("read back %+v, %v", got, err)
	}
	for i := range data {
		if err := noteFormat.Open(data[:i], &got); !errors.Is(err, ErrDamaged) {
			t.Errorf("cut to %d bytes: %v", i, err)
		}
		for bit := range 8 {
			flipped := bytes.Clone(data)
			flipped[i] ^= 1 << bit
			if err := noteFormat.Open(flipped, &got); !errors.Is(err, ErrDamaged) {
				t.Errorf("bit %d of byte %d: %v", bit, i, err)
			}
		}
	}
	if err := noteFormat.Open(data, new(struct{ Other int })); !errors.Is(err, ErrDamaged) {
		t.Errorf("read as another kind: %v", err)
	}
}

func TestFileVersions(t *testing.T) {
	path := filepath.Join(t.TempDir(), "note")
	if err := os.WriteFile(path+".tmp", bytes.Repeat([]byte("left by a crash"), 10), 0o600); err != nil {
		t.Fatal(err)
	}
	if err := noteFormat.WriteFile(path, note{"kept"}); err != nil {
		t.Fatal(err)
	}
	var got note
	if err := (Format{Name: "note", Version: 3}).ReadFile(path, &got); err != nil || got.Text != "kept" {
		t.Errorf("a newer build read %+v, %v", got, err)
	}
	err := Format{Name: "note", Version: 1}.ReadFile(path, &got)
	if err == nil || errors.Is(err, ErrDamaged) || !strings.Contains(err.Error(), path+": the note has format version 2") {
		t.Errorf("an older build got %v", err)
	}
}
