// Package proxy relays TCP connections on loopback, and cuts, stalls, delays and
// blocks them on request.
package proxy

import (
	"bytes"
	"context"
	"net"
	"sync"
	"time"
)

// A direction of a connection holds at most this many chunks of this size.
const (
	chunkBytes   = 64 << 10
	queuedChunks = 64
)

// Proxy keeps one address while its target comes and goes.
type Proxy struct {
	listener net.Listener
	tasks    sync.WaitGroup

	blocking sync.Mutex
	blocks   func(Socket) bool
	flows    map[*flow]struct{}

	mu     sync.Mutex
	target string
	cut    bool
	delay  time.Duration
	// flowing is open during a stall, and closed otherwise.
	flowing chan struct{}
	// era ends to break the connections that were made during it.
	era    context.Context
	endEra context.CancelFunc
}

// New listens on a free loopback port. Until it has a target, it closes
// connections at once.
func New() (*Proxy, error) { return NewAt("127.0.0.1") }

// NewAt is New on another of the caller's own addresses.
func NewAt(ip string) (*Proxy, error) {
	listener, err := net.Listen("tcp", net.JoinHostPort(ip, "0"))
	if err != nil {
		return nil, err
	}
	p := &Proxy{listener: listener, flowing: make(chan struct{}), flows: map[*flow]struct{}{}}
	close(p.flowing)
	p.era, p.endEra = context.WithCancel(context.Background())
	p.tasks.Go(func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			p.tasks.Go(func() { p.relay(conn) })
		}
	})
	return p, nil
}

// Addr returns the address to dial.
func (p *Proxy) Addr() string { return p.listener.Addr().String() }

// SetTarget says where new connections go: "" for nowhere.
func (p *Proxy) SetTarget(address string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.target = address
}

// Cut breaks every connection, dropping what is in flight, and each new one until Heal.
func (p *Proxy) Cut() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.cut = true
	p.endEra()
	p.era, p.endEra = context.WithCancel(context.Background())
}

// Stall holds all bytes back until Heal, and tells neither end.
func (p *Proxy) Stall() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.stalled() {
		p.flowing = make(chan struct{})
	}
}

func (p *Proxy) stalled() bool {
	select {
	case <-p.flowing:
		return false
	default:
		return true
	}
}

// Delay makes bytes take this much longer in each direction, until Heal.
func (p *Proxy) Delay(delay time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.delay = delay
}

// Heal ends all faults.
func (p *Proxy) Heal() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.cut, p.delay = false, 0
	if p.stalled() {
		close(p.flowing)
	}
}

// Close breaks every connection and frees the port.
func (p *Proxy) Close() {
	p.listener.Close()
	p.Cut()
	p.tasks.Wait()
}

func (p *Proxy) relay(near net.Conn) {
	defer near.Close()
	p.mu.Lock()
	era, target, cut := p.era, p.target, p.cut
	p.mu.Unlock()
	if cut || target == "" {
		return
	}
	far, err := new(net.Dialer).DialContext(era, "tcp", target)
	if err != nil {
		return
	}
	defer far.Close()
	ctx, cancel := context.WithCancel(era)
	defer cancel()
	context.AfterFunc(ctx, func() {
		near.Close()
		far.Close()
	})
	f := &flow{near: near, end: cancel}
	defer p.track(f)()
	var directions sync.WaitGroup
	for _, ends := range [][2]net.Conn{{near, far}, {far, near}} {
		queue := make(chan chunk, queuedChunks)
		directions.Go(func() { p.read(ctx, ends[0], queue) })
		directions.Go(func() {
			if !p.write(ctx, f, ends[1].(*net.TCPConn), queue) {
				cancel()
			}
		})
	}
	directions.Wait()
}

// chunk is bytes in flight, or with none, the end of the stream.
type chunk struct {
	data []byte
	due  time.Time
}

func (p *Proxy) read(ctx context.Context, from net.Conn, queue chan<- chunk) {
	buffer := make([]byte, chunkBytes)
	for n := 1; n > 0; {
		n, _ = from.Read(buffer)
		p.mu.Lock()
		due := time.Now().Add(p.delay)
		p.mu.Unlock()
		select {
		case queue <- chunk{bytes.Clone(buffer[:n]), due}:
		case <-ctx.Done():
			return
		}
	}
}

// write reports whether it passed on the whole stream.
func (p *Proxy) write(ctx context.Context, f *flow, to *net.TCPConn, queue <-chan chunk) bool {
	for {
		next, ok := receive(ctx, queue)
		if wait := time.Until(next.due); ok && wait > 0 {
			_, ok = receive(ctx, time.After(wait))
		}
		p.mu.Lock()
		flowing := p.flowing
		p.mu.Unlock()
		if _, flows := receive(ctx, flowing); !ok || !flows {
			return false
		}
		if len(next.data) == 0 {
			return !f.blocked.Load() && to.CloseWrite() == nil
		}
		if f.blocked.Load() {
			continue
		}
		if _, err := to.Write(next.data); err != nil {
			return false
		}
	}
}

// receive reports false if ctx has ended.
func receive[T any](ctx context.Context, from <-chan T) (value T, ok bool) {
	select {
	case value = <-from:
	case <-ctx.Done():
	}
	return value, ctx.Err() == nil
}
