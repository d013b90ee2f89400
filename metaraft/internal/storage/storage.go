// Package storage keeps a Raft member's log, votes and snapshot in a directory,
// so that damage to any of them is an error that names the file.
//
//	raft.db   the log, in bbolt; each entry is sealed
//	manifest  Raft's term and vote, how far the log reaches, a checksum of raft.db
//	snapshot  the latest snapshot
//
// bbolt trusts its pages: a flipped bit can hide entries, bring back the
// transaction before the last, or send it round a loop. So raft.db is checked as
// a whole before bbolt sees it. The manifest withdraws that checksum from a write
// until a quiet second; after a crash then, the entries' seals and the reach
// still guard the log.
//
// Raft panics when a read fails, so all is read once, at Open, and then served
// from memory. Snapshots keep the log short enough for that.
package storage

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"

	"github.com/remudadb/remuda/metaraft/internal/sealed"
)

// Storage is Raft's log store, stable store and snapshot store.
type Storage struct {
	logPath, manifestPath, snapshotPath string
	onFailure                           func(error)

	// entries mirrors the log. It has its own lock.
	entries *raft.InmemStore

	mu       sync.Mutex
	bolt     *raftboltdb.BoltStore
	manifest manifest
	snapshot *snapshot
	failure  error
	// quiet settles the log.
	quiet *time.Timer
}

// Open checks and loads dir, which it creates if need be. The caller keeps
// other processes out. The first write that fails is passed to onFailure, which
// must not block, and all later writes are refused.
func Open(dir string, onFailure func(error)) (*Storage, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	if err := sealed.SyncDir(filepath.Dir(dir)); err != nil {
		return nil, err
	}
	s := &Storage{
		logPath:      filepath.Join(dir, "raft.db"),
		manifestPath: filepath.Join(dir, "manifest"),
		snapshotPath: filepath.Join(dir, "snapshot"),
		onFailure:    onFailure,
		entries:      raft.NewInmemStore(),
	}
	// onFailure hears of an error.
	s.quiet = time.AfterFunc(settleTime, func() { _ = s.write(s.settle) })
	s.quiet.Stop()
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, load := range []func() error{s.loadManifest, s.loadSnapshot, s.loadLog} {
		if err := load(); err != nil {
			s.failure = err
			return nil, errors.Join(err, s.release())
		}
	}
	return s, nil
}

// Close releases the files.
func (s *Storage) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	var err error
	if s.failure == nil {
		err, s.failure = s.settle(), fs.ErrClosed
	}
	return errors.Join(err, s.release())
}

func (s *Storage) release() error {
	s.quiet.Stop()
	if s.bolt == nil {
		return nil
	}
	return s.bolt.Close()
}

// write runs change under the lock. After a failure nobody knows what the disk
// holds, so nothing more is written.
func (s *Storage) write(change func() error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.failure == nil {
		if s.failure = change(); s.failure != nil {
			s.onFailure(s.failure)
		}
	}
	return s.failure
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return !errors.Is(err, fs.ErrNotExist)
}

func damaged(path, format string, args ...any) error {
	return fmt.Errorf("%s: %w: %s", path, sealed.ErrDamaged, fmt.Sprintf(format, args...))
}
