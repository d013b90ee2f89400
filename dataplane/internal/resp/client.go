package resp

import (
	"context"
	"errors"
	"net"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/timing"
)

// stopTime is how long commands that wait may go on once the node is stopping.
const stopTime = time.Second

var errStopping = errors.New("the node is stopping")

// client is one connection.
type client struct {
	socket
	server   *Server
	stopping context.Context
	id       int64
	since    time.Time
	// profile is for other connections to read. It is replaced, never changed.
	profile atomic.Pointer[profile]
	// last is the latest command, and active when it came, in Unix seconds.
	last   atomic.Pointer[command]
	active atomic.Int64

	parser parser
	// ahead holds up to waiting bytes of a request while the connection is idle.
	ahead   [256]byte
	waiting int

	// locked is set until the client has given the password, and again by RESET.
	locked      bool
	quitting    bool
	transaction transaction
	// background is what the connection has started on the store, and does not wait for.
	background sync.WaitGroup

	// workspace is nil while the connection is idle.
	*workspace
}

func newClient(stopping context.Context, s *Server, conn net.Conn, first []byte) *client {
	c := &client{server: s, stopping: stopping, since: time.Now(), locked: len(s.config.Passwords) > 0}
	c.init(conn)
	c.profile.Store(&profile{})
	if c.waiting = copy(c.ahead[:], first); c.waiting < len(first) {
		c.unread = first[c.waiting:]
	}
	return c
}

func (c *client) serve() {
	defer context.AfterFunc(c.stopping, func() {
		c.interrupt()
		time.AfterFunc(stopTime, func() { c.abort(errStopping) })
	})()
	defer c.finish()
	defer c.transaction.reset()
	for c.work() {
		if c.server.backend.Load().quota.congested() {
			// Or else it might take its place back before those that wait have woken.
			runtime.Gosched()
		}
		c.limitWait(0)
		n, err := c.Read(c.ahead[c.waiting:])
		if c.waiting += n; err != nil {
			return
		}
	}
}

// work runs the requests that have arrived, and reports whether the connection
// goes on. It returns once all that is left of them fits c.ahead.
func (c *client) work() bool {
	b := c.server.backend.Load()
	if b.quota.enter(c.ctx, b.quota.work, workWeight) != nil {
		return false
	}
	defer b.quota.work.Leave(workWeight)
	c.takeWorkspace(b)
	defer c.leaveWorkspace()
	c.active.Store(time.Now().Unix())

	input := c.ahead[:c.waiting]
	if len(input) == len(c.ahead) {
		c.input = append(b.Pool.Get(bufferSize)[:0], input...)
		input = c.input[:len(input)+c.readReady(c.input[len(input):cap(c.input)])]
	}
	var arrival pace
	for {
		start := timing.Sample()
		rest, err := c.runAll(input)
		if protocol, ok := errors.AsType[protocolError](err); ok {
			c.reply.fail(protocol.Error())
		}
		if c.flush(); err != nil || c.quitting || c.ctx.Err() != nil {
			return false
		}
		if len(rest) < len(input) {
			c.server.Latency.End(start)
			arrival = pace{}
		}
		if len(rest) < len(c.ahead) {
			c.waiting = copy(c.ahead[:], rest)
			return true
		}
		if input, err = c.readOn(rest, &arrival); err != nil {
			return false
		}
	}
}

// readOn moves the start of a request to the front of the buffer, and reads more
// after it. The buffer grows with what has arrived, not with what is claimed.
func (c *client) readOn(start []byte, arrival *pace) ([]byte, error) {
	if &start[0] != &c.input[:1][0] {
		start = append(c.input[:0], start...)
	}
	if c.input = c.input[:len(start)]; len(start) == cap(c.input) {
		size := min(2*len(start), maxRequest)
		if size > maxOrdinary {
			if err := c.enlarge(); err != nil {
				return nil, err
			}
			// The time at the gate is not the client's fault.
			*arrival = pace{}
		}
		c.input = c.backend.Pool.Grow(c.input, size-len(start))
	}
	q, end := &c.backend.quota, cap(c.input)
	if q.congested() {
		// With little read past this request, the connection gives its memory up after it.
		end = min(end, max(c.parser.need, len(start))+len(c.ahead)-1)
	}
	n, err := c.readMore(c.input[len(start):end], q, arrival)
	return c.input[:len(start)+n], err
}
