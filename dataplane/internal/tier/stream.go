package tier

import (
	"context"
	"io"

	"golang.org/x/sync/semaphore"

	"github.com/remudadb/remuda/dataplane/internal/mem"
)

const (
	// chunkSize is the most that one request of a stream reads.
	chunkSize = 1 << 20
	// chunksAhead is how many requests a stream may have under way.
	chunksAhead = 32
)

// Stream reads objects from start to end, one after the other. It reads ahead,
// since a request takes far longer than its bytes do.
type Stream struct {
	ctx    context.Context
	stop   context.CancelFunc
	pool   *mem.Pool
	window *semaphore.Weighted
	chunks chan *chunk

	current *chunk
	rest    []byte
}

type chunk struct {
	buffer []byte
	read   chan error
}

// Stream starts to read objects, and holds up to about window bytes of them. It must be closed.
func (l Log) Stream(ctx context.Context, objects []Object, pool *mem.Pool, window int64) *Stream {
	s := &Stream{pool: pool, window: semaphore.NewWeighted(max(window, chunkSize)), chunks: make(chan *chunk, chunksAhead)}
	s.ctx, s.stop = context.WithCancel(ctx)
	go func() {
		defer close(s.chunks)
		for _, o := range objects {
			for offset := int64(0); offset < o.Size; offset += chunkSize {
				size := min(o.Size-offset, chunkSize)
				if s.window.Acquire(s.ctx, size) != nil {
					return
				}
				c := &chunk{pool.Get(int(size)), make(chan error, 1)}
				s.chunks <- c
				go func() { c.read <- l.Read(s.ctx, o, offset, c.buffer) }()
			}
		}
	}()
	return s
}

// ReadAt fills p with the next bytes, whatever the offset. It suits a
// frame.Reader, which asks for each byte once and in order.
func (s *Stream) ReadAt(p []byte, _ int64) (n int, err error) {
	for n < len(p) {
		if len(s.rest) == 0 {
			if err := s.advance(); err != nil {
				return n, err
			}
		}
		copied := copy(p[n:], s.rest)
		n, s.rest = n+copied, s.rest[copied:]
	}
	return n, nil
}

func (s *Stream) advance() error {
	if s.current != nil {
		s.pool.Put(s.current.buffer)
		s.window.Release(int64(len(s.current.buffer)))
	}
	if s.current = <-s.chunks; s.current == nil {
		if err := context.Cause(s.ctx); err != nil {
			return err
		}
		return io.ErrUnexpectedEOF
	}
	if err := <-s.current.read; err != nil {
		return err
	}
	s.rest = s.current.buffer
	return nil
}

// Close ends the requests under way, and gives the stream's memory back.
func (s *Stream) Close() {
	s.stop()
	for _ = s.advance(); s.current != nil; {
		_ = s.advance()
	}
}
