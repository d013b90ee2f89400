package guard

import (
	"fmt"
	"net"
	"net/netip"
	"testing"
	"time"
)

// visitor is a connection that only has an address.
type visitor struct {
	net.Conn
	from   netip.Addr
	closed bool
}

func (v *visitor) RemoteAddr() net.Addr {
	return net.TCPAddrFromAddrPort(netip.AddrPortFrom(v.from, 1))
}

func (v *visitor) Close() error {
	v.closed = true
	return nil
}

func TestOneHostCannotHoldUpAnother(t *testing.T) {
	for crowd, other := range map[string]string{"192.0.2.1%.0s": "192.0.2.2", "2001:db8::%s": "2001:db8:0:1::1"} {
		placed := make(chan *Ticket, 10)
		l := newLobby(Limits{3, 2, time.Hour, time.Hour}, func(t *Ticket) { placed <- t })
		var all []*visitor
		enter := func(from string, wantClosed string) *visitor {
			t.Helper()
			v, closed := &visitor{from: netip.MustParseAddr(from)}, ""
			l.enter(v)
			all = append(all, v)
			for i, v := range all {
				if v.closed {
					closed += fmt.Sprint(i)
				}
			}
			if closed != wantClosed {
				t.Fatalf("after %s, %q are closed, want %q", from, closed, wantClosed)
			}
			return v
		}
		for i, wantClosed := range []string{"", "", "", "", "", "5"} {
			enter(fmt.Sprintf(crowd, fmt.Sprint(i+1)), wantClosed)
		}
		for range 3 {
			<-placed
		}
		first := enter(other, "05")
		ticket := <-placed
		// With one place against two it is parked, at the crowd's cost, and is next.
		second := enter(other, "045")
		if ticket.conn != first || !ticket.Leave() || (<-placed).conn != second {
			t.Errorf("%s did not get its places", other)
		}
		if l.clear(); !all[3].closed || l.placed+l.parked+len(l.hosts) != 0 {
			t.Error("the lobby is not empty")
		}
	}
}

func TestABurstFromOneHostQueuesUp(t *testing.T) {
	port := Listen(loopback(t), Limits{4, 396, time.Hour, time.Hour}, func(conn net.Conn, ticket *Ticket) (net.Conn, error) {
		_, err := read(conn, 1)
		ticket.Leave()
		if err == nil {
			_, err = conn.Write([]byte{1})
		}
		return conn, err
	}, func(_ net.Addr, err error) { t.Error(err) })
	defer port.Close()
	burst := make([]net.Conn, 400)
	for i := range burst {
		burst[i] = dial(t, port)
	}
	for _, conn := range burst {
		_, err := conn.Write([]byte{1})
		must(t, err)
	}
	for _, conn := range burst {
		_, err := read(conn, 1)
		must(t, err)
	}
}
