package storage

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"

	"github.com/hashicorp/raft"

	"github.com/remudadb/remuda/metaraft/internal/sealed"
)

// Raft's own file store leaves the index and the configuration unchecked, and
// passes over a snapshot that it can't read.
var snapshotFormat = sealed.Format{Name: "Raft snapshot", Version: 1}

type snapshot struct {
	Meta raft.SnapshotMeta `json:"meta"`
	Data []byte            `json:"data"`
}

func (s *Storage) loadSnapshot() error {
	err := snapshotFormat.ReadFile(s.snapshotPath, &s.snapshot)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}

func (s *Storage) snapshotIndex() uint64 {
	if s.snapshot == nil {
		return 0
	}
	return s.snapshot.Meta.Index
}

// Snapshot returns the snapshot's content and index, which is zero if there is none.
func (s *Storage) Snapshot() (data []byte, index uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.snapshot == nil {
		return nil, 0
	}
	return s.snapshot.Data, s.snapshot.Meta.Index
}

// Reset replaces the snapshot and the log with a snapshot of data, all or
// nothing. Raft must not be running.
func (s *Storage) Reset(data []byte, voters raft.Configuration) error {
	term, last := s.LastEntry()
	draft, err := s.Create(raft.SnapshotVersionMax, last+1, term, voters, last+1, nil)
	if err != nil {
		return err
	}
	if _, err := draft.Write(data); err != nil {
		return err
	}
	if err := draft.Close(); err != nil {
		return err
	}
	return s.write(s.dropOvertaken)
}

// List implements raft.SnapshotStore.
func (s *Storage) List() ([]*raft.SnapshotMeta, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.snapshot == nil {
		return nil, nil
	}
	return []*raft.SnapshotMeta{new(s.snapshot.Meta)}, nil
}

// Open implements raft.SnapshotStore.
func (s *Storage) Open(id string) (*raft.SnapshotMeta, io.ReadCloser, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.snapshot == nil || s.snapshot.Meta.ID != id {
		return nil, nil, fmt.Errorf("snapshot %s has been replaced", id)
	}
	return new(s.snapshot.Meta), io.NopCloser(bytes.NewReader(s.snapshot.Data)), nil
}

// Create implements raft.SnapshotStore.
func (s *Storage) Create(version raft.SnapshotVersion, index, term uint64,
	configuration raft.Configuration, configurationIndex uint64, _ raft.Transport,
) (raft.SnapshotSink, error) {
	return &sink{storage: s, draft: snapshot{Meta: raft.SnapshotMeta{
		Version: version, ID: fmt.Sprintf("%d-%d", term, index), Index: index, Term: term,
		Configuration: configuration, ConfigurationIndex: configurationIndex,
	}}}, nil
}

// sink gathers a snapshot in memory, and stores it when closed.
type sink struct {
	storage *Storage
	draft   snapshot
	ended   bool
}

func (k *sink) ID() string { return k.draft.Meta.ID }

func (k *sink) Write(data []byte) (int, error) {
	// Half leaves room for the base64 of the stored form.
	const limit = sealed.MaxBytes / 2
	if len(k.draft.Data)+len(data) > limit {
		return 0, fmt.Errorf("the snapshot is over the limit of %d bytes", limit)
	}
	k.draft.Data = append(k.draft.Data, data...)
	return len(data), nil
}

func (k *sink) Cancel() error {
	k.ended = true
	return nil
}

func (k *sink) Close() error {
	if k.ended {
		return nil
	}
	k.ended = true
	k.draft.Meta.Size = int64(len(k.draft.Data))
	s := k.storage
	return s.write(func() error {
		// One's own snapshot can finish after a later one from the leader.
		if k.draft.Meta.Index < s.snapshotIndex() {
			return nil
		}
		if err := snapshotFormat.WriteFile(s.snapshotPath, &k.draft); err != nil {
			return err
		}
		s.snapshot = &k.draft
		return nil
	})
}
