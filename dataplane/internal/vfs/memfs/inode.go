package memfs

import (
	"math/rand/v2"
	"slices"
)

// sectorBytes is the most that a disk writes atomically.
const sectorBytes = 512

// inode is a file, apart from its name.
type inode struct {
	visible  content
	durable  content
	unsynced []change
}

type changeKind uint8

const (
	written   changeKind = iota
	abandoned            // written, then marked clean by a failed sync
	resized
	grown
)

// change is a write to [start, end), or a change of size to end.
type change struct {
	kind       changeKind
	start, end int64
	blocks     []*block // the written blocks, from the one that holds start
}

func (n *inode) clone() *inode {
	return &inode{n.visible.clone(), n.durable.clone(), slices.Clone(n.unsynced)}
}

func (n *inode) write(p []byte, offset int64) {
	if len(p) > 0 {
		n.unsynced = append(n.unsynced, change{written, offset, offset + int64(len(p)), n.visible.write(p, offset)})
	}
}

func (n *inode) setSize(kind changeKind, size int64) {
	c := change{kind: kind, end: size}
	c.apply(&n.visible)
	n.unsynced = append(n.unsynced, c)
}

func (n *inode) sync() {
	for _, c := range n.unsynced {
		if c.kind == abandoned {
			c.kind = grown
		}
		c.apply(&n.durable)
	}
	n.unsynced = nil
}

func (n *inode) failSync() {
	for i := range n.unsynced {
		if c := &n.unsynced[i]; c.kind == written {
			c.kind = abandoned
		}
	}
}

// crash returns the file as a power loss could leave it.
func (n *inode) crash(rng *rand.Rand) *inode {
	left := n.durable.clone()
	if rng != nil {
		// Independent fates alone would almost never keep all of many changes.
		keepAll := rng.IntN(8) == 0
		for _, c := range n.unsynced {
			switch fate := rng.IntN(3); {
			case keepAll || fate == 0:
				c.apply(&left)
			case c.blocks == nil: // a change of size, lost
			default:
				if fate == 1 {
					c.tear(&left, rng)
				}
				if rng.IntN(2) == 0 {
					left.grow(c.end)
				}
			}
		}
	}
	return &inode{visible: left, durable: left.clone()}
}

func (c change) apply(to *content) {
	switch c.kind {
	case resized:
		to.resize(c.end)
	case grown:
		to.grow(c.end)
	default:
		c.copyRange(to, c.start, c.end)
	}
}

// tear applies either a prefix of the write's sectors or any subset of them.
func (c change) tear(to *content, rng *rand.Rand) {
	if rng.IntN(2) == 0 {
		cut := c.start + rng.Int64N(c.end-c.start)
		c.copyRange(to, c.start, cut-cut%sectorBytes)
		return
	}
	run := c.start // where the current run of kept sectors began
	for at := c.start; at < c.end; {
		next := at - at%sectorBytes + sectorBytes
		if rng.IntN(2) == 0 {
			c.copyRange(to, run, at)
			run = next
		}
		at = next
	}
	c.copyRange(to, run, c.end)
}

// copyRange applies the part [start, end) of a write.
func (c change) copyRange(to *content, start, end int64) {
	if start < end {
		to.grow(end)
	}
	for start < end {
		index, within := start/blockBytes, start%blockBytes
		from := c.blocks[index-c.start/blockBytes]
		n := min(end-start, blockBytes-within)
		if n == blockBytes {
			to.blocks[index] = from
		} else {
			to.patch(start, from[within:within+n])
		}
		start += n
	}
}
