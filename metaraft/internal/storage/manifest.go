package storage

import (
	"bytes"
	"errors"
	"io/fs"

	"github.com/remudadb/remuda/metaraft/internal/sealed"
)

var manifestFormat = sealed.Format{Name: "Raft manifest", Version: 1}

// termKey is where Raft keeps its current term.
const termKey = "CurrentTerm"

type manifest struct {
	// Numbers and Values are Raft's stable store.
	Numbers map[string]uint64 `json:"numbers"`
	Values  map[string][]byte `json:"values"`
	// Reach is an index that the log or the snapshot is known to hold.
	Reach uint64 `json:"reach"`
	// LogChecksum covers raft.db. It is nil while that is being written, and shortly after.
	LogChecksum *uint32 `json:"log_checksum"`
}

func (s *Storage) loadManifest() error {
	s.manifest = manifest{Numbers: map[string]uint64{}, Values: map[string][]byte{}}
	err := manifestFormat.ReadFile(s.manifestPath, &s.manifest)
	if !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	// The manifest is the first file to be written.
	if exists(s.logPath) || exists(s.snapshotPath) {
		return damaged(s.manifestPath, "the file is missing")
	}
	return nil
}

func (s *Storage) saveManifest() error {
	return manifestFormat.WriteFile(s.manifestPath, &s.manifest)
}

// Get implements raft.StableStore.
func (s *Storage) Get(key []byte) ([]byte, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return bytes.Clone(s.manifest.Values[string(key)]), nil
}

// GetUint64 implements raft.StableStore.
func (s *Storage) GetUint64(key []byte) (uint64, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.manifest.Numbers[string(key)], nil
}

// Set implements raft.StableStore.
func (s *Storage) Set(key, value []byte) error {
	return s.write(func() error {
		if bytes.Equal(s.manifest.Values[string(key)], value) {
			return nil
		}
		s.manifest.Values[string(key)] = bytes.Clone(value)
		return s.saveManifest()
	})
}

// SetUint64 implements raft.StableStore.
func (s *Storage) SetUint64(key []byte, number uint64) error {
	err := s.setNumber(string(key), number)
	// Raft panics if it can't save its term. Hiding that failure is safe: it has
	// been reported, and no vote or entry of the lost term can be stored after it.
	if string(key) == termKey {
		return nil
	}
	return err
}

// RaiseTerm stores Raft's current term, unless that is higher already.
func (s *Storage) RaiseTerm(term uint64) error {
	current, _ := s.GetUint64([]byte(termKey))
	return s.setNumber(termKey, max(current, term))
}

func (s *Storage) setNumber(key string, number uint64) error {
	return s.write(func() error {
		if s.manifest.Numbers[key] == number {
			return nil
		}
		s.manifest.Numbers[key] = number
		return s.saveManifest()
	})
}
