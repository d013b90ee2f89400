package migrate

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/frame"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/metaraft/view"
)

// link is a connection to the other side of a migration, made when it is needed.
type link struct {
	node *Node
	peer view.NodeID
	id   view.MigrationID

	conn    net.Conn
	request []byte
	buffer  []byte // pooled
}

// answer holds until the link's next call, or forget.
type answer struct {
	now    op.Time
	number uint64
	items  []byte
}

func (l *link) call(ctx context.Context, kind request, arguments ...uint64) (answer, error) {
	peer, err := l.node.peer(l.peer)
	if err != nil {
		return answer{}, err
	}
	l.request = append(l.request[:0], make([]byte, frame.HeaderSize)...)
	l.request = append(append(l.request, byte(len(l.peer))), l.peer...)
	for _, argument := range arguments {
		l.request = le.AppendUint64(l.request, argument)
	}
	sealed, reused := frame.Seal(l.request, frame.Header{Kind: frame.PeerRequest, Number: uint64(l.id), Index: uint32(kind)}), l.conn != nil
	f, err := l.exchange(ctx, peer.PeerAddress, sealed)
	if reused && errors.Is(err, io.EOF) {
		// The peer hangs up on a connection that is idle for long.
		l.hangUp()
		f, err = l.exchange(ctx, peer.PeerAddress, sealed)
	}
	if err != nil {
		l.hangUp()
		return answer{}, fmt.Errorf("node %s: %w", peer.Name, err)
	}
	a := answer{op.Time(le.Uint64(f.Body)), le.Uint64(f.Body[8:]), f.Body[answerPrefix-frame.HeaderSize:]}
	switch verdict(f.Index) {
	case granted:
		return a, nil
	case never:
		return answer{}, &refusalError{fmt.Sprintf("node %s: %.200s", peer.Name, a.items)}
	default:
		return answer{}, fmt.Errorf("node %s: %.200s", peer.Name, a.items)
	}
}

func (l *link) exchange(ctx context.Context, address string, request []byte) (f frame.Frame, err error) {
	if l.conn == nil {
		dialing, cancel := context.WithTimeout(ctx, callTimeout)
		defer cancel()
		conn, err := l.node.config.Dial(dialing, address)
		if err != nil {
			return f, err
		}
		l.conn = conn
	}
	conn := l.conn
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	if err := conn.SetDeadline(time.Now().Add(callTimeout)); err != nil {
		return f, err
	}
	if _, err := conn.Write(request); err != nil {
		return f, err
	}
	f, err = readFrame(conn, l.node.pool, l.buffer, maxAnswer)
	l.buffer = f.Buffer
	if err == nil && (f.Kind != frame.PeerAnswer || f.Number != uint64(l.id) || len(f.Body) < answerPrefix-frame.HeaderSize) {
		err = errors.New("it did not send an answer")
	}
	return f, err
}

func (l *link) hangUp() {
	if l.conn != nil {
		_ = l.conn.Close()
		l.conn = nil
	}
}

func (l *link) close() {
	l.hangUp()
	l.forget()
}

// forget gives up the last answer, which may be as large as a value.
func (l *link) forget() {
	l.node.pool.Put(l.buffer)
	l.buffer = nil
}
