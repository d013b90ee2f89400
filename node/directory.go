package node

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/remudadb/remuda/metaraft"
	"github.com/remudadb/remuda/metaraft/view"
)

// What a node's directory holds.
const (
	lockName     = "lock"     // empty; locked while the node runs
	identityName = "identity" // the metaraft.Membership
	formerName   = "former"   // that of a node that was failed over, until it has joined again
	raftName     = "raft"     // a meta node's state
	storeName    = "store"    // a data node's state
)

// directory is a node's locked directory.
type directory struct {
	path string
	lock *os.File

	mu     sync.Mutex
	stored metaraft.Membership
	// former is the last map of a node that was failed over, by which it finds its cluster again.
	former atomic.Pointer[view.Map]
}

// openDirectory locks path, and checks or establishes whose it is.
func openDirectory(path, name string, role view.Role) (*directory, error) {
	d := &directory{path: path}
	if err := d.acquire(); err != nil {
		return nil, err
	}
	err := d.identify(name, role)
	if err == nil {
		err = d.recall()
	}
	if err != nil {
		d.close()
		return nil, err
	}
	return d, nil
}

// acquire takes a lock that the kernel drops when the process dies.
func (d *directory) acquire() (err error) {
	if err := makeDirectory(d.path); err != nil {
		return d.unwritable(err)
	}
	if d.lock, err = os.OpenFile(d.file(lockName), os.O_RDWR|os.O_CREATE, 0o600); err != nil {
		return d.unwritable(err)
	}
	if err = syscall.Flock(int(d.lock.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); err == nil {
		return nil
	}
	d.close()
	if errors.Is(err, syscall.EWOULDBLOCK) {
		return fmt.Errorf("%s is in use by another remuda: stop that one, or choose another --dir", d.path)
	}
	return fmt.Errorf("can't lock %s (%w): choose a --dir on a local file system", d.path, err)
}

func (d *directory) identify(name string, role view.Role) error {
	m, err := metaraft.LoadMembership(d.file(identityName))
	switch {
	case errors.Is(err, fs.ErrNotExist):
		if exists(d.file(storeName)) || exists(d.file(raftName)) {
			return fmt.Errorf("%s is missing, though the directory holds data: restore it, or choose another --dir", d.file(identityName))
		}
		m = metaraft.NewMembership(name, role)
	case err != nil:
		return err
	case m.Name == name && m.Role == role:
		d.stored = m
		// With a shared tier it is only a cache.
		if m.HasStore && m.Tier == "" && isEmpty(d.file(storeName)) {
			return fmt.Errorf("%s should hold the data of node %s, but is missing or empty: restore it", d.file(storeName), name)
		}
		return nil
	case m.Map != nil || m.Role != role:
		return fmt.Errorf("%s belongs to %s node %s: start it with that --role and --name, or choose another --dir", d.path, m.Role, m.Name)
	}
	// A node that was never admitted may try another name.
	m.Name = name
	if err := d.update(func(stored *metaraft.Membership) { *stored = m }); err != nil {
		return d.unwritable(err)
	}
	return nil
}

func (d *directory) membership() metaraft.Membership {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.stored
}

// update changes the membership durably, or not at all.
func (d *directory) update(change func(*metaraft.Membership)) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	next := d.stored
	if change(&next); next == d.stored {
		return nil
	}
	if err := next.Save(d.file(identityName)); err != nil {
		return err
	}
	d.stored = next
	return nil
}

func (d *directory) file(name string) string { return filepath.Join(d.path, name) }

func (d *directory) close() error { return d.lock.Close() }

func (d *directory) unwritable(err error) error {
	return fmt.Errorf("can't write to %s (%w): make it writable, or choose another --dir", d.path, err)
}

// makeDirectory is os.MkdirAll, with each new name made durable.
func makeDirectory(path string) error {
	path = filepath.Clean(path)
	parent := filepath.Dir(path)
	if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) || parent == path {
		return err
	}
	if err := makeDirectory(parent); err != nil {
		return err
	}
	if err := os.Mkdir(path, 0o700); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	return syncDirectory(parent)
}

func syncDirectory(path string) error {
	dir, err := os.Open(path)
	if err != nil {
		return err
	}
	defer dir.Close()
	return dir.Sync()
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

func isEmpty(dir string) bool {
	entries, err := os.ReadDir(dir)
	return errors.Is(err, fs.ErrNotExist) || err == nil && len(entries) == 0
}
