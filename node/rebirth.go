package node

import (
	"errors"
	"io/fs"
	"os"

	"github.com/remudadb/remuda/metaraft"
	"github.com/remudadb/remuda/metaraft/view"
)

// forget makes the directory that of a new node of the same name. The identity
// goes last: a node that crashes before finds out again that it has failed.
func (d *directory) forget() error {
	// First, since the store may be what fills the disk.
	if err := d.eraseStore(); err != nil {
		return err
	}
	old := d.membership()
	if old.Map != nil {
		if err := old.Save(d.file(formerName)); err != nil {
			return err
		}
		d.former.Store(old.Map)
	}
	return d.update(func(m *metaraft.Membership) { *m = metaraft.NewMembership(old.Name, old.Role) })
}

// recall loads the map that forget has kept, if the node has yet to join again.
func (d *directory) recall() error {
	if d.membership().Map != nil {
		d.dropFormer()
		return nil
	}
	former, err := metaraft.LoadMembership(d.file(formerName))
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	d.former.Store(former.Map)
	return err
}

func (d *directory) dropFormer() {
	d.former.Store(nil)
	_ = os.Remove(d.file(formerName)) // A member never reads it.
}

// settleLog drops the cache of a log that the stored map has closed, and takes
// on the log that it has given the node since, if any.
func (d *directory) settleLog() error {
	stored := d.membership()
	if stored.Map == nil {
		return nil
	}
	log := logToWrite(stored.Map, stored.ID, stored.Log)
	if log == stored.Log {
		return nil
	}
	if err := d.eraseStore(); err != nil || log == 0 {
		return err
	}
	return d.update(func(m *metaraft.Membership) { m.Log, m.HasStore = log, false })
}

// eraseStore is durable, since files that came back would be taken for the next log's.
func (d *directory) eraseStore() error {
	if err := os.RemoveAll(d.file(storeName)); err != nil {
		return err
	}
	return syncDirectory(d.path)
}

// dismissal returns why the node can't go on under m, or nil.
func (n *run) dismissal(m *view.Map) error {
	own := m.Node(n.self.ID)
	switch {
	case own != nil && own.Standing == view.Failed, own == nil && n.dir.membership().Tier != "":
		return errFailedOver
	case own == nil:
		return errors.New("the cluster no longer lists it as a member")
	}
	return nil
}
