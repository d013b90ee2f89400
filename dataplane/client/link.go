package client

import (
	"context"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/remudadb/remuda/dataplane/internal/access"
	"github.com/remudadb/remuda/metaraft/view"
)

// event is what a background goroutine tells its session: a link's frame, a
// link's end, or, without a link, that a lane's search for a map is over. If the
// search asked only the node that had rejected a view, rejected is that view.
type event struct {
	lane  *lane
	link  *link
	frame *frame
	err   error

	rejected view.Number
}

var spareFrames = sync.Pool{New: func() any { return new(frame) }}

// link is one connection of a session, with the goroutines that wait on it so
// that the session never does.
type link struct {
	close context.CancelFunc

	// unread counts the bytes of frames that the session has not released.
	unread   atomic.Int64
	released chan struct{}

	mu sync.Mutex
	// idle is set while the connection is up and the writer has nothing to do.
	// Only then may the session write to the socket itself.
	idle bool
	// backlog is what awaits the writer. The window bounds it.
	backlog []byte
	queued  chan struct{}

	// These let a direct write do without allocating a closure.
	socket  syscall.RawConn
	attempt func(fd uintptr) bool
	rest    []byte
}

// dial returns at once. The link takes writes while it connects.
func dial(ctx context.Context, owner *lane, credentials access.Credentials, address string, events chan<- event) *link {
	ctx, cancel := context.WithCancel(ctx)
	k := &link{
		close:    cancel,
		released: make(chan struct{}, 1),
		queued:   make(chan struct{}, 1),
		backlog:  credentials.Opening(),
	}
	k.attempt = k.writeOnce
	post := func(f *frame, err error) {
		select {
		case events <- event{lane: owner, link: k, frame: f, err: err}:
		case <-ctx.Done():
		}
	}
	go func() {
		c, err := connect(ctx, credentials, address)
		if err == nil {
			go k.writeBacklog(ctx, c)
			err = k.readFrames(ctx, c, post)
			c.close()
		}
		post(nil, err)
	}()
	return k
}

func (k *link) readFrames(ctx context.Context, c *conn, post func(*frame, error)) error {
	for ctx.Err() == nil {
		if k.unread.Load() >= maxUnreadBytes {
			select {
			case <-k.released:
			case <-ctx.Done():
			}
			continue
		}
		f := spareFrames.Get().(*frame)
		if err := c.read(f); err != nil {
			return err
		}
		k.unread.Add(int64(cap(f.body)))
		post(f, nil)
	}
	return ctx.Err()
}

// release gives back a frame that the session has dealt with.
func (k *link) release(f *frame) {
	k.unread.Add(-int64(cap(f.body)))
	signal(k.released)
	if cap(f.body) <= maxRecycledBytes {
		spareFrames.Put(f)
	}
}

// write sends or copies p, and never blocks. It writes on the caller's
// goroutine if it can: on one processor the writer would not run before the
// session waits, and the node would idle until then.
func (k *link) write(p []byte) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.idle && k.socket != nil {
		k.rest = p
		_ = k.socket.Write(k.attempt) // The writer meets any error again.
		p, k.rest = k.rest, nil
	}
	if len(p) > 0 {
		k.backlog, k.idle = append(k.backlog, p...), false
		signal(k.queued)
	}
}

func (k *link) writeOnce(fd uintptr) (done bool) {
	if n, _ := syscall.Write(int(fd), k.rest); n > 0 {
		k.rest = k.rest[n:]
	}
	return true
}

func (k *link) writeBacklog(ctx context.Context, c *conn) {
	if raw, ok := c.Conn.(syscall.Conn); ok {
		k.socket, _ = raw.SyscallConn() // Without it, as under TLS, every write comes here.
	}
	var out []byte
	for ctx.Err() == nil {
		if cap(out) > maxRecycledBytes {
			out = nil
		}
		k.mu.Lock()
		out, k.backlog = k.backlog, out[:0]
		k.idle = len(out) == 0
		k.mu.Unlock()
		if len(out) == 0 {
			select {
			case <-k.queued:
			case <-ctx.Done():
			}
		} else if _, err := c.Write(out); err != nil {
			return // The reader reports it, after the node's last words.
		}
	}
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
