package gossip

import (
	"context"
	"encoding/binary"
	"errors"
	"io"
	"math"
	"net"
	"sync"
	"time"

	"github.com/hashicorp/memberlist"

	"github.com/remudadb/remuda/metaraft/view"
)

const (
	// maxRoutes bounds the connections kept for sending, and maxQueued the packets
	// that wait for each. Further packets are dropped, as a network would drop them.
	maxRoutes = 256
	maxQueued = 32
	// routeLife bounds a connection's age. That closes the ones no longer needed,
	// and those that have died without a word.
	routeLife = 30 * time.Second
)

// placeholder is every member's address as far as memberlist knows, and is never
// dialled. Memberlist takes only IP addresses and refuses to see one change, so
// the transport goes by the member's name instead.
var placeholder = &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: 1}

var errNoAddress = errors.New("the member's address is not known")

// transport carries memberlist's streams as they are, and its packets over
// kept one-way connections, each packet after its length as a little-endian u16.
type transport struct {
	config  *Config
	roster  *roster
	life    context.Context
	end     context.CancelFunc
	streams chan net.Conn
	packets chan *memberlist.Packet

	// mu also keeps a route from starting once stop waits for the tasks.
	mu     sync.Mutex
	routes map[string]chan []byte
	tasks  sync.WaitGroup
}

func newTransport(ctx context.Context, config *Config, members *roster, streams, packets net.Listener) *transport {
	t := &transport{
		config: config, roster: members, routes: map[string]chan []byte{},
		streams: make(chan net.Conn), packets: make(chan *memberlist.Packet),
	}
	t.life, t.end = context.WithCancel(ctx)
	t.tasks.Go(func() { t.accept(streams, t.passStream) })
	t.tasks.Go(func() { t.accept(packets, t.readPackets) })
	return t
}

func (t *transport) stop() {
	t.mu.Lock()
	t.end()
	t.mu.Unlock()
	t.tasks.Wait()
}

// boundConn is closed when the transport stops, if not before.
type boundConn struct {
	net.Conn
	unwatch func() bool
}

func (t *transport) bind(conn net.Conn) net.Conn {
	return boundConn{conn, context.AfterFunc(t.life, func() { conn.Close() })}
}

func (c boundConn) Close() error {
	c.unwatch()
	return c.Conn.Close()
}

func (t *transport) accept(listener net.Listener, serve func(net.Conn)) {
	context.AfterFunc(t.life, func() { listener.Close() })
	for {
		conn, err := listener.Accept()
		if err != nil {
			return
		}
		t.tasks.Go(func() { serve(t.bind(conn)) })
	}
}

func (t *transport) passStream(conn net.Conn) {
	select {
	case t.streams <- conn:
	case <-t.life.Done():
	}
}

func (t *transport) readPackets(conn net.Conn) {
	defer conn.Close()
	if conn.SetDeadline(time.Now().Add(2*routeLife)) != nil {
		return
	}
	for {
		var length [2]byte
		if _, err := io.ReadFull(conn, length[:]); err != nil {
			return
		}
		body := make([]byte, binary.LittleEndian.Uint16(length[:]))
		if _, err := io.ReadFull(conn, body); err != nil || len(body) == 0 {
			return
		}
		select {
		case t.packets <- &memberlist.Packet{Buf: body, From: placeholder, Timestamp: time.Now()}:
		case <-t.life.Done():
			return
		}
	}
}

// WriteToAddress never blocks, and so can't tell whether the packet will leave.
func (t *transport) WriteToAddress(packet []byte, to memberlist.Address) (time.Time, error) {
	address := t.roster.find(view.NodeID(to.Name)).address
	t.mu.Lock()
	defer t.mu.Unlock()
	if address == "" || len(packet) > math.MaxUint16 || t.life.Err() != nil {
		return time.Now(), nil
	}
	queue := t.routes[address]
	if queue == nil && len(t.routes) < maxRoutes {
		queue = make(chan []byte, maxQueued)
		t.routes[address] = queue
		t.tasks.Go(func() { t.route(address, queue) })
	}
	select {
	case queue <- append(binary.LittleEndian.AppendUint16(nil, uint16(len(packet))), packet...):
	default:
	}
	return time.Now(), nil
}

// route sends a queue's packets over one connection, for as long as that lasts.
func (t *transport) route(address string, queue <-chan []byte) {
	defer func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		delete(t.routes, address)
	}()
	conn, err := t.dial(t.config.DialPackets, address, streamTime)
	if err != nil {
		return
	}
	defer conn.Close()
	ctx, cancel := context.WithTimeout(t.life, routeLife)
	defer cancel()
	t.tasks.Go(func() {
		// Nothing comes back but the end, which would otherwise cost a packet to notice.
		_, _ = conn.Read(make([]byte, 1))
		cancel()
	})
	for err == nil {
		select {
		case frame := <-queue:
			if err = conn.SetWriteDeadline(time.Now().Add(streamTime)); err == nil {
				_, err = conn.Write(frame)
			}
		case <-ctx.Done():
			return
		}
	}
}

func (t *transport) dial(dialer Dialer, address string, timeout time.Duration) (net.Conn, error) {
	if address == "" {
		return nil, errNoAddress
	}
	ctx, cancel := context.WithTimeout(t.life, timeout)
	defer cancel()
	conn, err := dialer(ctx, address)
	if err != nil {
		return nil, err
	}
	return t.bind(conn), nil
}

func (t *transport) DialAddressTimeout(to memberlist.Address, timeout time.Duration) (net.Conn, error) {
	return t.dial(t.config.DialStream, t.roster.find(view.NodeID(to.Name)).address, timeout)
}

func (t *transport) FinalAdvertiseAddr(string, int) (net.IP, int, error) {
	return placeholder.IP, placeholder.Port, nil
}

func (t *transport) PacketCh() <-chan *memberlist.Packet { return t.packets }
func (t *transport) StreamCh() <-chan net.Conn           { return t.streams }

func (t *transport) Shutdown() error {
	t.stop()
	return nil
}

// Without a name there is nowhere to go. Memberlist is set to always give one.

func (t *transport) WriteTo([]byte, string) (time.Time, error)           { return time.Time{}, errNoAddress }
func (t *transport) DialTimeout(string, time.Duration) (net.Conn, error) { return nil, errNoAddress }
