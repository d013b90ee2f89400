package memfs

import "slices"

const blockBytes = 4096

// A block never changes once a content holds it, so copies share it freely.
// A nil block is all zeros.
type block [blockBytes]byte

// content is one version of a file's bytes. Bytes past size are zero.
type content struct {
	size   int64
	blocks []*block
}

func (c content) clone() content { return content{c.size, slices.Clone(c.blocks)} }

func (c *content) grow(size int64) {
	if size > c.size {
		c.size = size
		c.blocks = append(c.blocks, make([]*block, blockCount(size)-len(c.blocks))...)
	}
}

func (c *content) resize(size int64) {
	if size >= c.size {
		c.grow(size)
		return
	}
	c.size, c.blocks = size, c.blocks[:blockCount(size)]
	if used := size % blockBytes; used != 0 {
		c.patch(size, make([]byte, blockBytes-used))
	}
}

func blockCount(size int64) int { return int((size + blockBytes - 1) / blockBytes) }

func (c *content) read(p []byte, offset int64) int {
	p = p[:max(0, min(int64(len(p)), c.size-offset))]
	for rest := p; len(rest) > 0; {
		within := int(offset % blockBytes)
		n := min(len(rest), blockBytes-within)
		if b := c.blocks[offset/blockBytes]; b != nil {
			copy(rest, b[within:])
		} else {
			clear(rest[:n])
		}
		rest, offset = rest[n:], offset+int64(n)
	}
	return len(p)
}

// write stores p, which is not empty, and returns the blocks that now hold it.
func (c *content) write(p []byte, offset int64) []*block {
	end := offset + int64(len(p))
	c.grow(end)
	for at := offset; at < end; {
		at += int64(c.patch(at, p[at-offset:]))
	}
	return slices.Clone(c.blocks[offset/blockBytes : blockCount(end)])
}

// patch replaces one block with a copy that holds as much of p as fits in it.
func (c *content) patch(offset int64, p []byte) int {
	b := new(block)
	if old := c.blocks[offset/blockBytes]; old != nil {
		*b = *old
	}
	c.blocks[offset/blockBytes] = b
	return copy(b[offset%blockBytes:], p)
}
