package migrate

import (
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/frame"
	"github.com/remudadb/remuda/dataplane/internal/mem"
	"github.com/remudadb/remuda/dataplane/internal/op"
)

// Peers exchange frames, a request and then its answer. Each has the
// migration's id as its number.
//
//	request:  index: the request; body: u8 length, the callee's node id, u64 arguments
//	answer:   index: the verdict; body: u64 the callee's time, u64 a number, items or a message

var le = binary.LittleEndian

type request uint32

const (
	// prepareRequest goes to the target, with the number of keys to come.
	prepareRequest request = iota + 1
	// hotRequest takes an offset into the hot entries; the answer says how many it holds.
	hotRequest
	// streamRequest takes two positions, and how many scans wait: unlike operations, those
	// can't pull, so the source does not rest. The answer says where to go on.
	streamRequest
	// pullRequest takes positions; the answer says how many of them it holds.
	pullRequest
)

type verdict uint32

const (
	granted verdict = iota
	// notNow may pass; never will not.
	notNow
	never
)

const (
	answerPrefix = frame.HeaderSize + 16
	maxRequest   = frame.HeaderSize + 256 + 8*maxPull
	// maxAnswer fits a page that ends with a chain of several of the largest records.
	maxAnswer = 8 * op.MaxValue
	// callTimeout bounds a request, so that a peer that hangs is dialled again.
	callTimeout = 15 * time.Second
)

// refusalError is an answer that another attempt would get too.
type refusalError struct{ reason string }

func (e *refusalError) Error() string { return e.reason }

// readFrame reads a frame into a pooled buffer, which it returns even with an error.
func readFrame(conn net.Conn, pool *mem.Pool, buffer []byte, limit int) (frame.Frame, error) {
	f := frame.Frame{Buffer: pool.Grow(buffer[:0], frame.HeaderSize)[:frame.HeaderSize]}
	if _, err := io.ReadFull(conn, f.Buffer); err != nil {
		return f, err
	}
	size := frame.SizeOf(f.Buffer)
	if size < frame.HeaderSize || size > limit {
		return f, fmt.Errorf("a peer sent a frame of %d bytes, and the limit is %d", size, limit)
	}
	f.Buffer = pool.Grow(f.Buffer, size-frame.HeaderSize)[:size]
	_, err := io.ReadFull(conn, f.Buffer[frame.HeaderSize:])
	if err == nil {
		f.Header, f.Body, err = frame.Open("a peer's frame", f.Buffer)
	}
	return f, err
}
