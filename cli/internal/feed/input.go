package feed

import (
	"context"
	"errors"
	"io"
	"os"
	"time"
)

var errInterrupted = errors.New("interrupted")

// asFile returns the rest of an input that can be read twice.
func asFile(input io.Reader) (*io.SectionReader, bool) {
	file, ok := input.(*os.File)
	if !ok {
		return nil, false
	}
	info, err := file.Stat()
	if err != nil || !info.Mode().IsRegular() || info.Size() == 0 { // files of /proc claim to be empty
		return nil, false
	}
	offset, err := file.Seek(0, io.SeekCurrent)
	return io.NewSectionReader(file, offset, info.Size()-offset), err == nil
}

// interruptible ends a file early when its context ends.
type interruptible struct {
	ctx  context.Context
	file io.Reader
}

func (i interruptible) Read(p []byte) (int, error) {
	if i.ctx.Err() != nil {
		return 0, errInterrupted
	}
	return i.file.Read(p)
}

const (
	chunkBytes = 256 << 10
	// settleEvery is how often a session is attended to while its pipe is silent.
	settleEvery = 100 * time.Millisecond
)

// pipe reads an input that may block for ever. Another goroutine does the
// blocking, so this one can send what it holds, and notice an interrupt.
type pipe struct {
	ctx    context.Context
	close  context.CancelFunc
	sender *sender
	chunks chan chunk
	chunk  // the one being read
}

type chunk struct {
	unread []byte
	err    error
}

func newPipe(ctx context.Context, input io.Reader, s *sender) *pipe {
	p := &pipe{sender: s, chunks: make(chan chunk)}
	p.ctx, p.close = context.WithCancel(ctx)
	go p.pump(input)
	return p
}

// pump alternates between two buffers. The channel is unbuffered, so handing
// one over proves that the reader is done with the other.
func (p *pipe) pump(input io.Reader) {
	buffer, spare := make([]byte, chunkBytes), make([]byte, chunkBytes)
	for {
		n, err := input.Read(buffer)
		select {
		case p.chunks <- chunk{buffer[:n], err}:
		case <-p.ctx.Done():
			return
		}
		if err != nil {
			return
		}
		buffer, spare = spare, buffer
	}
}

func (p *pipe) Read(into []byte) (int, error) {
	for len(p.unread) == 0 {
		if p.err != nil {
			return 0, p.err
		}
		p.chunk = p.receive()
		// Ctrl-C also ends the pipe's writer, perhaps inside a line. That must not
		// pass for the end of the input.
		if p.ctx.Err() != nil {
			p.chunk = chunk{err: errInterrupted}
		}
	}
	n := copy(into, p.unread)
	p.unread = p.unread[n:]
	return n, nil
}

func (p *pipe) receive() chunk {
	for {
		p.sender.session.Send() // which also lets it replay after a node's restart
		select {
		case next := <-p.chunks:
			return next
		case <-p.ctx.Done():
			return chunk{}
		case <-time.After(settleEvery):
			if p.sender.settle(); p.sender.cause() != nil {
				return chunk{err: p.sender.cause()}
			}
		}
	}
}
