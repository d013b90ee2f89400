package memfs

import (
	"maps"
	"math/rand/v2"
	"slices"
)

// directory maps names to files. A file has at most one name.
type directory map[string]*inode

// move is a creation, a rename, or a removal (to is empty).
type move struct {
	file     *inode
	to       string
	replaced *inode // what a rename found at to
}

// apply makes the move, even if earlier ones were lost. It is itself lost if
// it would destroy a file that it did not replace in the first place.
func (d directory) apply(m move) {
	if there := d[m.to]; there != nil && there != m.replaced {
		return
	}
	maps.DeleteFunc(d, func(_ string, n *inode) bool { return n == m.file })
	if m.to != "" {
		d[m.to] = m.file
	}
}

// Crash returns what a power loss at this instant could leave, and leaves f
// running. Synced contents stay. Each unsynced write is kept, dropped or torn at
// sectors, and each unsynced change of size may be lost. Of the unsynced
// directory operations, a prefix or any subset stays. A nil rng loses all that
// is unsynced. The result has f's capacity and no hook.
func (f *FS) Crash(rng *rand.Rand) *FS {
	f.mu.Lock()
	defer f.mu.Unlock()
	names := maps.Clone(f.durable)
	if rng != nil {
		moves, subset := f.unsynced, rng.IntN(2) == 0
		if !subset {
			moves = moves[:rng.IntN(len(moves)+1)]
		}
		for _, m := range moves {
			if !subset || rng.IntN(2) == 0 {
				names.apply(m)
			}
		}
	}
	// In order, so that a seed decides the outcome.
	for _, name := range slices.Sorted(maps.Keys(names)) {
		names[name] = names[name].crash(rng)
	}
	left := New()
	left.visible, left.durable, left.capacity = names, maps.Clone(names), f.capacity
	return left
}

// Clone returns what kill -9 would leave: all that is visible, with the unsynced
// still unsynced. The result has f's capacity and no hook.
func (f *FS) Clone() *FS {
	f.mu.Lock()
	defer f.mu.Unlock()
	twins := map[*inode]*inode{}
	twin := func(n *inode) *inode {
		if n != nil && twins[n] == nil {
			twins[n] = n.clone()
		}
		return twins[n]
	}
	left := New()
	left.capacity = f.capacity
	for name, n := range f.visible {
		left.visible[name] = twin(n)
	}
	for name, n := range f.durable {
		left.durable[name] = twin(n)
	}
	for _, m := range f.unsynced {
		left.unsynced = append(left.unsynced, move{twin(m.file), m.to, twin(m.replaced)})
	}
	return left
}
