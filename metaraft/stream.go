package metaraft

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"time"

	"github.com/hashicorp/raft"

	"github.com/remudadb/remuda/metaraft/view"
)

// redialPause lies between a leader's attempts to reach a member.
const redialPause = 50 * time.Millisecond

// stream is Raft's network. To Raft, a member's address is its node id, which is
// looked up at each dial. So a change of address needs no change of
// configuration, which would need a leader.
type stream struct {
	net.Listener
	group *Group
}

// credentials open a Raft connection from each end, as a little-endian u16
// length and JSON.
type credentials struct {
	Charter charter     `json:"charter"`
	ID      view.NodeID `json:"id"`
}

func (s *stream) Addr() net.Addr { return memberAddress(s.group.config.Self.ID) }

// Dial keeps trying for as long as this member leads the other. Given failures,
// Raft would back off for up to ten seconds, and a member that has just come
// back could not stand in for the next one to stop.
func (s *stream) Dial(address raft.ServerAddress, _ time.Duration) (net.Conn, error) {
	g, id := s.group, view.NodeID(address)
	for {
		err := fmt.Errorf("no address is known for node %s", id)
		for _, address := range g.addressesOf(id) {
			var conn net.Conn
			if conn, err = s.connect(id, address); err == nil {
				g.contacts.note(contact{id: id, reached: address})
				return conn, nil
			}
		}
		if !g.Leader() || !g.isVoter(id) || !pause(g.life, redialPause) {
			return nil, err
		}
	}
}

func (s *stream) connect(id view.NodeID, address string) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(s.group.life, silenceTime)
	defer cancel()
	raw, err := s.group.config.DialRaft(ctx, address)
	if err != nil {
		return nil, err
	}
	conn := s.adopt(raw)
	other, err := s.shakeHands(raw)
	if err == nil && other != id {
		err = errors.New("another node has the address now")
	}
	if err != nil {
		conn.Close()
		return nil, fmt.Errorf("%s: %w", address, err)
	}
	return conn, nil
}

// Accept leaves the handshake to the first read, where a silent peer holds up no other.
func (s *stream) Accept() (net.Conn, error) {
	raw, err := s.Listener.Accept()
	if err != nil {
		return nil, err
	}
	conn := s.adopt(raw)
	conn.admit = sync.OnceValue(func() error {
		_, err := s.shakeHands(raw)
		return err
	})
	return conn, nil
}

// shakeHands returns the id of the other end, if that is in the same group.
func (s *stream) shakeHands(conn net.Conn) (view.NodeID, error) {
	g := s.group
	own, err := json.Marshal(credentials{Charter: g.charter, ID: g.config.Self.ID})
	if err != nil {
		return "", err
	}
	if err := conn.SetDeadline(time.Now().Add(silenceTime)); err != nil {
		return "", err
	}
	if _, err := conn.Write(append(binary.LittleEndian.AppendUint16(nil, uint16(len(own))), own...)); err != nil {
		return "", err
	}
	var length uint16
	if err := binary.Read(conn, binary.LittleEndian, &length); err != nil {
		return "", err
	}
	var other credentials
	data, err := io.ReadAll(io.LimitReader(conn, int64(length)))
	if err := errors.Join(err, json.Unmarshal(data, &other)); err != nil {
		return "", err
	}
	if g.yieldTo(other.Charter); other.Charter != g.charter {
		return "", fmt.Errorf("the other end is in cluster %.64q, generation %d, and this node in %q, generation %d",
			other.Charter.Cluster, other.Charter.Generation, g.charter.Cluster, g.charter.Generation)
	}
	return other.ID, conn.SetDeadline(time.Time{})
}

// raftConn is closed with the group, which Raft's transport does not see to.
type raftConn struct {
	net.Conn
	admit   func() error
	release func() bool
}

func (s *stream) adopt(raw net.Conn) *raftConn {
	return &raftConn{Conn: raw, admit: func() error { return nil }, release: context.AfterFunc(s.group.life, func() { raw.Close() })}
}

func (c *raftConn) Read(buffer []byte) (int, error) {
	if err := c.admit(); err != nil {
		return 0, err
	}
	return c.Conn.Read(buffer)
}

func (c *raftConn) Close() error {
	c.release()
	return c.Conn.Close()
}

type memberAddress view.NodeID

func (memberAddress) Network() string  { return "remuda" }
func (a memberAddress) String() string { return string(a) }
