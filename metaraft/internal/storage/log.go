package storage

import (
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"os"
	"runtime/debug"
	"time"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
	"go.etcd.io/bbolt"

	"github.com/remudadb/remuda/metaraft/internal/sealed"
)

var entryFormat = sealed.Format{Name: "Raft log entry", Version: 1}

const (
	// lockTimeout keeps bbolt from waiting forever for another process.
	lockTimeout = time.Second
	// settleTime is how long the log must go unwritten to get its checksum back.
	settleTime = time.Second
)

// entry is the stored form of a raft.Log.
type entry struct {
	Index      uint64       `json:"index"`
	Term       uint64       `json:"term"`
	Type       raft.LogType `json:"type"`
	Data       []byte       `json:"data"`
	Extensions []byte       `json:"extensions,omitempty"`
}

func (s *Storage) loadLog() error {
	if want := s.manifest.LogChecksum; want != nil {
		got, err := checksumFile(s.logPath)
		if err != nil {
			return err
		}
		if got != *want {
			return damaged(s.logPath, "the Raft log fails its checksum")
		}
	} else if s.manifest.Reach == 0 && s.snapshot == nil {
		// Nothing was ever acknowledged, and a crash may have torn bbolt's first pages.
		if err := os.Remove(s.logPath); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	// A first pass that writes nothing leaves a faulty directory as it was found.
	if exists(s.logPath) {
		if err := s.guard(s.readEntries); err != nil {
			return err
		}
	}
	if err := s.checkExtent(); err != nil {
		return err
	}
	err := s.changeLog(s.manifest.Reach, func() (err error) {
		s.bolt, err = s.openBolt(false)
		return err
	})
	if err != nil {
		return err
	}
	return s.dropOvertaken()
}

// dropOvertaken empties a log that ends before the snapshot. A crash can leave
// one after a snapshot is installed, and the next entry would make a gap in it.
func (s *Storage) dropOvertaken() error {
	first, _ := s.entries.FirstIndex()
	last, _ := s.entries.LastIndex()
	if last == 0 || last >= s.snapshotIndex() {
		return nil
	}
	return s.deleteRange(first, last)
}

// LastEntry returns the term and the index that the log or the snapshot reaches.
func (s *Storage) LastEntry() (term, index uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	var log raft.Log
	if index = s.reach(); s.entries.GetLog(index, &log) == nil {
		return log.Term, index
	}
	if s.snapshot == nil {
		return 0, 0
	}
	return s.snapshot.Meta.Term, index
}

func (s *Storage) openBolt(readOnly bool) (*raftboltdb.BoltStore, error) {
	return raftboltdb.New(raftboltdb.Options{
		Path:        s.logPath,
		BoltOptions: &bbolt.Options{Timeout: lockTimeout, ReadOnly: readOnly},
	})
}

func (s *Storage) readEntries() error {
	bolt, err := s.openBolt(true)
	if err != nil {
		return err
	}
	defer bolt.Close()
	first, firstErr := bolt.FirstIndex()
	last, lastErr := bolt.LastIndex()
	if err := errors.Join(firstErr, lastErr); err != nil || last == 0 {
		return err
	}
	for index := first; index <= last; index++ {
		var outer raft.Log
		if err := bolt.GetLog(index, &outer); err != nil {
			return fmt.Errorf("%w: entry %d: %w", sealed.ErrDamaged, index, err)
		}
		var e entry
		if err := entryFormat.Open(outer.Data, &e); err != nil {
			return err
		}
		if e.Index != index {
			return fmt.Errorf("%w: entry %d stands in the place of entry %d", sealed.ErrDamaged, e.Index, index)
		}
		log := &raft.Log{Index: e.Index, Term: e.Term, Type: e.Type, Data: e.Data, Extensions: e.Extensions}
		if err := s.entries.StoreLog(log); err != nil {
			return err
		}
	}
	return nil
}

// checkExtent makes sure that the snapshot and the log leave nothing out.
func (s *Storage) checkExtent() error {
	first, _ := s.entries.FirstIndex()
	if first > s.snapshotIndex()+1 {
		return damaged(s.snapshotPath, "it is missing or too old for %s, which starts at entry %d", s.logPath, first)
	}
	if reach := s.reach(); reach < s.manifest.Reach {
		return damaged(s.logPath, "the Raft log ends at entry %d, but %d were stored", reach, s.manifest.Reach)
	}
	return nil
}

func (s *Storage) reach() uint64 {
	last, _ := s.entries.LastIndex()
	return max(last, s.snapshotIndex())
}

// changeLog runs change, which writes raft.db and its mirror. The log must reach
// floor both before and after. A run of changes shares one pair of manifests,
// which would otherwise triple the time of each.
func (s *Storage) changeLog(floor uint64, change func() error) error {
	if s.manifest.LogChecksum != nil || floor < s.manifest.Reach || !exists(s.manifestPath) {
		s.manifest.Reach, s.manifest.LogChecksum = floor, nil
		if err := s.saveManifest(); err != nil {
			return err
		}
	}
	if err := s.guard(change); err != nil {
		return err
	}
	// A log that is said to reach nowhere may be discarded.
	if s.manifest.Reach == 0 {
		return s.settle()
	}
	s.quiet.Reset(settleTime)
	return nil
}

// settle records the log's reach and checksum, unless they are current.
func (s *Storage) settle() error {
	if s.manifest.LogChecksum != nil {
		return nil
	}
	checksum, err := checksumFile(s.logPath)
	if err != nil {
		return err
	}
	s.manifest.Reach, s.manifest.LogChecksum = s.reach(), &checksum
	return s.saveManifest()
}

// guard turns whatever bbolt makes of bad pages into an error that names the file.
func (s *Storage) guard(use func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = damaged(s.logPath, "%v", cause)
		}
	}()
	if err := use(); err != nil {
		return fmt.Errorf("%s: %w", s.logPath, err)
	}
	return nil
}

func checksumFile(path string) (uint32, error) {
	file, err := os.Open(path)
	if err != nil {
		return 0, err
	}
	defer file.Close()
	hash := crc32.New(crc32.MakeTable(crc32.Castagnoli))
	_, err = io.Copy(hash, file)
	return hash.Sum32(), err
}

// IsMonotonic implements raft.MonotonicLogStore: a gap in the log is damage.
func (s *Storage) IsMonotonic() bool { return true }

// FirstIndex implements raft.LogStore.
func (s *Storage) FirstIndex() (uint64, error) { return s.entries.FirstIndex() }

// LastIndex implements raft.LogStore.
func (s *Storage) LastIndex() (uint64, error) { return s.entries.LastIndex() }

// GetLog implements raft.LogStore.
func (s *Storage) GetLog(index uint64, log *raft.Log) error { return s.entries.GetLog(index, log) }

// StoreLog implements raft.LogStore.
func (s *Storage) StoreLog(log *raft.Log) error { return s.StoreLogs([]*raft.Log{log}) }

// StoreLogs implements raft.LogStore.
func (s *Storage) StoreLogs(logs []*raft.Log) error {
	outer := make([]*raft.Log, len(logs))
	for i, log := range logs {
		data, err := entryFormat.Seal(entry{log.Index, log.Term, log.Type, log.Data, log.Extensions})
		if err != nil {
			return err
		}
		outer[i] = &raft.Log{Index: log.Index, Data: data}
	}
	return s.write(func() error {
		return s.changeLog(s.manifest.Reach, func() error {
			if err := s.bolt.StoreLogs(outer); err != nil {
				return err
			}
			return s.entries.StoreLogs(logs)
		})
	})
}

// DeleteRange implements raft.LogStore. Raft deletes a prefix or a suffix.
func (s *Storage) DeleteRange(first, last uint64) error {
	return s.write(func() error { return s.deleteRange(first, last) })
}

func (s *Storage) deleteRange(first, last uint64) error {
	floor := s.manifest.Reach
	if last >= floor {
		floor = min(floor, max(first, 1)-1)
	}
	return s.changeLog(floor, func() error {
		if err := s.bolt.DeleteRange(first, last); err != nil {
			return err
		}
		return s.entries.DeleteRange(first, last)
	})
}
