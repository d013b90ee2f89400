package object

import (
	"errors"
	"fmt"
	"io"
)

// body is what a write stores: chunks, or else the start of source.
type body struct {
	chunks [][]byte
	source io.ReaderAt
	size   int64
}

func chunked(chunks [][]byte) body {
	b := body{chunks: chunks}
	for _, chunk := range chunks {
		b.size += int64(len(chunk))
	}
	return b
}

// pieces makes one pass over a body.
type pieces struct {
	body
	offset int64   // in source
	buffer *[]byte // borrowed until release
}

// next returns a piece that is valid until the next call, or nothing at the end.
func (p *pieces) next() ([]byte, error) {
	for len(p.chunks) > 0 {
		chunk := p.chunks[0]
		if p.chunks = p.chunks[1:]; len(chunk) > 0 {
			return chunk, nil
		}
	}
	if p.source == nil || p.offset == p.size {
		return nil, nil
	}
	if p.buffer == nil {
		p.buffer = largeBuffers.get()
	}
	want := min(p.size-p.offset, int64(len(*p.buffer)))
	n, err := p.source.ReadAt((*p.buffer)[:roundUp(want)], p.offset)
	if int64(n) < want {
		if err == nil || errors.Is(err, io.EOF) {
			return nil, fmt.Errorf("the source ends after %d of %d bytes", p.offset+int64(n), p.size)
		}
		return nil, fmt.Errorf("read the source: %w", err)
	}
	p.offset += want
	return (*p.buffer)[:want], nil
}

func (p *pieces) release() {
	if p.buffer != nil {
		largeBuffers.put(p.buffer)
		p.buffer = nil
	}
}

// each passes the body's pieces to use, in order.
func (b body) each(use func(piece []byte) error) error {
	p := pieces{body: b}
	defer p.release()
	for {
		piece, err := p.next()
		if len(piece) == 0 {
			return err
		}
		if err := use(piece); err != nil {
			return err
		}
	}
}

// startsWith reports whether chunks begin with data, and returns what follows.
// It changes the slice chunks, but not the bytes.
func startsWith(chunks [][]byte, data []byte) (rest [][]byte, ok bool) {
	for len(data) > 0 && len(chunks) > 0 {
		n := min(len(data), len(chunks[0]))
		if string(data[:n]) != string(chunks[0][:n]) {
			return nil, false
		}
		if data, chunks[0] = data[n:], chunks[0][n:]; len(chunks[0]) == 0 {
			chunks = chunks[1:]
		}
	}
	return chunks, len(data) == 0
}
