package resp

import (
	"context"
	"errors"
	"net"
	"os"
	"sync"
	"syscall"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/wake"
)

const (
	// ioTimeout is how long a client that makes the node hold memory may take to
	// move bufferSize bytes. While others wait for memory, it is congestedTimeout.
	ioTimeout        = 10 * time.Second
	congestedTimeout = time.Second
	// lingerTime is how long a client has to close its side once the node has.
	lingerTime = 250 * time.Millisecond
)

// pace tells whether a transfer goes fast enough. A trickle does not count as progress.
type pace struct {
	since time.Time
	moved int
}

func (p *pace) add(bytes int) {
	if p.moved += bytes; p.moved >= bufferSize || p.since.IsZero() {
		*p = pace{since: time.Now()}
	}
}

func (p *pace) tooSlow(q *quota) bool {
	waited := time.Since(p.since)
	return waited >= ioTimeout || waited >= congestedTimeout && q.congested()
}

// socket is a connection's I/O. Many clients send a whole pipeline before they
// read, so replies that the socket does not take at once queue up, within a quota.
type socket struct {
	net.Conn
	// ctx ends when the socket is of no more use.
	ctx    context.Context
	cancel context.CancelCauseFunc

	// unread came from the connection before the server had it.
	unread []byte

	// direct is nil if the connection can't be used without waiting, as under TLS. These others
	// let it be used without allocating a closure.
	direct              syscall.RawConn
	readOnce, writeOnce func(fd uintptr) bool
	bytes               []byte
	moved               int

	// deadlineMu keeps a new deadline from undoing an interruption.
	deadlineMu         sync.Mutex
	interrupted, timed bool

	mu sync.Mutex
	// backlog is pooled buffers, of which the first is being written. shrunk hears of its progress.
	backlog []parcel
	shrunk  wake.Signal
}

// parcel is replies in a buffer of a backend's, which are unsent from an offset on.
type parcel struct {
	backend *backend
	buffer  []byte
	sent    int
}

func (s *socket) init(conn net.Conn) {
	s.Conn = conn
	s.ctx, s.cancel = context.WithCancelCause(context.Background())
	if raw, ok := conn.(syscall.Conn); ok {
		s.direct, _ = raw.SyscallConn() // Without it, every write is left to the second goroutine.
	}
	// Whatever goes wrong here, the call that waits meets it again.
	s.readOnce = func(fd uintptr) bool { s.moved, _ = syscall.Read(int(fd), s.bytes); return true }
	s.writeOnce = func(fd uintptr) bool { s.moved, _ = syscall.Write(int(fd), s.bytes); return true }
}

func (s *socket) Read(b []byte) (int, error) {
	if s.unread == nil {
		return s.Conn.Read(b)
	}
	n := copy(b, s.unread)
	if s.unread = s.unread[n:]; len(s.unread) == 0 {
		s.unread = nil
	}
	return n, nil
}

func (s *socket) abort(cause error) {
	s.cancel(cause)
	_ = s.Close()
}

// interrupt ends the reading of requests.
func (s *socket) interrupt() {
	s.deadlineMu.Lock()
	defer s.deadlineMu.Unlock()
	s.interrupted = true
	_ = s.SetReadDeadline(time.Unix(1, 0))
}

// limitWait gives reads a deadline, or takes it away if the wait is zero.
func (s *socket) limitWait(wait time.Duration) (interrupted bool) {
	s.deadlineMu.Lock()
	defer s.deadlineMu.Unlock()
	if !s.interrupted && (wait > 0 || s.timed) {
		var deadline time.Time
		if s.timed = wait > 0; s.timed {
			deadline = time.Now().Add(wait)
		}
		_ = s.SetReadDeadline(deadline)
	}
	return s.interrupted
}

// readMore reads the rest of a request, for which the caller holds memory.
func (s *socket) readMore(into []byte, q *quota, arrival *pace) (int, error) {
	for arrival.add(0); !arrival.tooSlow(q); {
		interrupted := s.limitWait(congestedTimeout)
		n, err := s.Read(into)
		if arrival.add(n); !errors.Is(err, os.ErrDeadlineExceeded) || interrupted {
			return n, err
		}
	}
	// It may be the node that was slow.
	s.limitWait(congestedTimeout)
	if n := s.readReady(into); n > 0 {
		return n, nil
	}
	return 0, os.ErrDeadlineExceeded
}

// readReady reads what has arrived already.
func (s *socket) readReady(into []byte) int {
	if s.unread != nil {
		n, _ := s.Read(into)
		return n
	}
	if buffered, ok := s.Conn.(interface{ ReadBuffered([]byte) int }); ok {
		return buffered.ReadBuffered(into)
	}
	if s.bytes, s.moved = into, 0; s.direct != nil {
		_ = s.direct.Read(s.readOnce)
	}
	s.bytes = nil
	return max(s.moved, 0)
}

// send sends replies, and reports whether it has taken their buffer over.
func (s *socket) send(buffer []byte, b *backend) (taken bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	sent := 0
	if len(s.backlog) == 0 && s.direct != nil {
		s.bytes, s.moved = buffer, 0
		_ = s.direct.Write(s.writeOnce)
		s.bytes, sent = nil, max(s.moved, 0)
	}
	if sent == len(buffer) {
		return false
	}
	// The first is being written, and so can't grow.
	if last := len(s.backlog) - 1; last > 0 && cap(s.backlog[last].buffer)-len(s.backlog[last].buffer) >= len(buffer) {
		s.backlog[last].buffer = append(s.backlog[last].buffer, buffer...)
		return false
	}
	b.quota.backlog.held.Add(int64(cap(buffer)))
	if s.backlog = append(s.backlog, parcel{b, buffer, sent}); len(s.backlog) == 1 {
		go s.writeBacklog(s.backlog[0])
	}
	return true
}

func (s *socket) writeBacklog(p parcel) {
	for more := true; more; {
		if err := s.write(p.buffer[p.sent:], &p.backend.quota); err != nil {
			s.abort(err)
		}
		p.backend.quota.backlog.held.Add(-int64(cap(p.buffer)))
		p.backend.Pool.Put(p.buffer)
		s.mu.Lock()
		if s.backlog, more = s.backlog[1:], len(s.backlog) > 1; more {
			p = s.backlog[0]
		} else {
			s.backlog = nil
			_ = s.SetWriteDeadline(time.Time{})
		}
		s.mu.Unlock()
		s.shrunk.Broadcast()
	}
}

// write gives up on a client that is too slow, but only while all together are over
// their quota. One that has long taken nothing goes first, which may spare the others.
func (s *socket) write(b []byte, q *quota) error {
	var departure pace
	for departure.add(0); ; {
		_ = s.SetWriteDeadline(time.Now().Add(congestedTimeout))
		n, err := s.Write(b)
		b = b[n:]
		if departure.add(n); !errors.Is(err, os.ErrDeadlineExceeded) || q.backlog.over() && departure.tooSlow(q) {
			return err
		}
		// Other connections may have made the room that this one waits for.
		s.shrunk.Broadcast()
	}
}

// drain waits until the client has taken all its replies, or until enough says so.
func (s *socket) drain(enough func() bool) {
	// Ending the socket ends its writes too, so this needs no context.
	_ = s.shrunk.Until(context.Background(), func() bool {
		s.mu.Lock()
		defer s.mu.Unlock()
		return len(s.backlog) == 0 || enough()
	})
}

// finish lets the client take its last replies, and closes the socket. It drops
// requests meanwhile: the client may not read before it has sent them all, and
// closing with any unread would reset the connection, and lose what is unsent.
func (s *socket) finish() {
	var discarding sync.WaitGroup
	discarding.Go(s.discard)
	giveUp := time.AfterFunc(ioTimeout, func() { s.abort(os.ErrDeadlineExceeded) })
	s.drain(func() bool { return false })
	if half, ok := s.Conn.(interface{ CloseWrite() error }); ok && half.CloseWrite() == nil {
		giveUp.Reset(lingerTime)
	} else {
		giveUp.Reset(0)
	}
	discarding.Wait()
	giveUp.Stop()
	s.abort(net.ErrClosed)
}

// discard reads until the connection ends, through any interruption.
func (s *socket) discard() {
	var scrap [1024]byte
	for s.SetReadDeadline(time.Time{}) == nil {
		var err error
		for err == nil {
			_, err = s.Read(scrap[:])
		}
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			return
		}
	}
}
