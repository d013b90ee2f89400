package lab

import (
	"bufio"
	"cmp"
	"context"
	"fmt"
	"io"
	"net"
	"slices"
	"strconv"

	"github.com/remudadb/remuda/cli/internal/bench"
	"github.com/remudadb/remuda/dataplane/client"
)

const (
	batchBytes = 64 << 10
	maxWindow  = 8192
)

// pipeline sends commands to a server that answers in order, as a client.Session
// does to Remuda, with no allocation per command, so that the client limits neither side.
type pipeline struct {
	conn    net.Conn
	unwatch func() bool
	in      *bufio.Reader
	out     []byte
	err     error // the first failure of the connection
	// window is the most commands in flight. Half are awaited at a time, so the
	// server always has the other half to work on.
	window uint64
	// read takes the next reply into result.
	read func() error

	waiting          [maxWindow]call
	issued, answered uint64
	result           client.Result
	value            []byte
}

type call struct {
	key  [bench.KeyBytes]byte
	done client.Callback
}

func (s *pipeline) dial(ctx context.Context, addr string, window uint64, read func() error) {
	s.window, s.read = window, read
	if s.conn, s.err = new(net.Dialer).DialContext(ctx, "tcp", addr); s.err == nil {
		s.in = bufio.NewReaderSize(s.conn, batchBytes)
		s.unwatch = context.AfterFunc(ctx, func() { _ = s.conn.Close() })
	}
}

func (s *pipeline) Flush() error {
	s.await(0)
	return s.err
}

func (s *pipeline) Close() error {
	err := s.Flush()
	if s.conn != nil && s.unwatch() {
		return cmp.Or(err, s.conn.Close())
	}
	return err
}

// issue follows the writing of a command to out.
func (s *pipeline) issue(key []byte, done client.Callback) {
	call := &s.waiting[s.issued%maxWindow]
	copy(call.key[:], key)
	call.done = done
	if s.issued++; s.issued-s.answered == s.window {
		s.await(s.window / 2)
	} else if len(s.out) >= batchBytes {
		s.Send()
	}
}

// Send reads nothing meanwhile, so the server or the sockets must have room for a window's replies.
func (s *pipeline) Send() {
	if s.err == nil && len(s.out) > 0 {
		_, s.err = s.conn.Write(s.out)
	}
	s.out = s.out[:0]
}

// await completes commands until no more than most are in flight.
func (s *pipeline) await(most uint64) {
	s.Send()
	for ; s.issued-s.answered > most; s.answered++ {
		call := &s.waiting[s.answered%maxWindow]
		s.result = client.Result{Key: call.key[:]}
		if s.err == nil {
			s.err = s.read()
		}
		if s.err != nil {
			s.result.Err = s.err
		}
		call.done(&s.result)
	}
}

// readValue reads a value and the end of its line.
func (s *pipeline) readValue(lengthText []byte) error {
	length, err := strconv.Atoi(string(lengthText))
	if err != nil || length < 0 || length > client.MaxValue {
		return fmt.Errorf("unexpected length of a value: %.40q", lengthText)
	}
	withEnd := length + len("\r\n")
	s.value = slices.Grow(s.value[:0], withEnd)[:withEnd]
	_, err = io.ReadFull(s.in, s.value)
	s.result.Value = s.value[:length]
	return err
}
