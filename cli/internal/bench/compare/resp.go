package main

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strconv"
	"time"

	"github.com/remudadb/remuda/cli/internal/bench"
	"github.com/remudadb/remuda/dataplane/client"
)

const (
	respBatchBytes = 64 << 10
	// respWindow is the most commands in flight. Half are awaited at a time, so
	// the server always has the other half to work on.
	respWindow = 8192
)

// respSession pipelines commands to Redis as a client.Session does to Remuda,
// with no allocation per command, so that the client limits neither side.
type respSession struct {
	conn    net.Conn
	unwatch func() bool
	in      *bufio.Reader
	out     []byte
	err     error // the first failure of the connection

	waiting          [respWindow]respCall
	issued, answered uint64
	result           client.Result
	value            []byte
}

type respCall struct {
	key  [bench.KeyBytes]byte
	done client.Callback
}

// dialRESP reports a failure to connect through each command, and Flush.
func dialRESP(ctx context.Context, addr string) *respSession {
	s := new(respSession)
	if s.conn, s.err = new(net.Dialer).DialContext(ctx, "tcp", addr); s.err == nil {
		s.in = bufio.NewReaderSize(s.conn, respBatchBytes)
		s.unwatch = context.AfterFunc(ctx, func() { _ = s.conn.Close() })
	}
	return s
}

func (s *respSession) Get(key []byte, done client.Callback) {
	s.out = appendBulk(append(s.out, "*2\r\n$3\r\nGET\r\n"...), key)
	s.issue(key, done)
}

func (s *respSession) Set(key, value []byte, ttl time.Duration, done client.Callback) {
	if ttl == 0 {
		s.out = appendBulk(appendBulk(append(s.out, "*3\r\n$3\r\nSET\r\n"...), key), value)
	} else {
		s.out = appendBulk(appendBulk(append(s.out, "*4\r\n$6\r\nPSETEX\r\n"...), key), strconv.AppendInt(nil, ttl.Milliseconds(), 10))
		s.out = appendBulk(s.out, value)
	}
	s.issue(key, done)
}

func (s *respSession) AddAt(key []byte, offset int, by int64, done client.Callback) {
	var digits [20]byte
	s.out = appendBulk(append(s.out, "*6\r\n$8\r\nBITFIELD\r\n"...), key)
	s.out = append(s.out, "$6\r\nINCRBY\r\n$3\r\ni64\r\n"...)
	s.out = appendBulk(s.out, strconv.AppendInt(digits[:0], int64(offset)*8, 10))
	s.out = appendBulk(s.out, strconv.AppendInt(digits[:0], by, 10))
	s.issue(key, done)
}

// do runs one command without arguments, and closes the session.
func (s *respSession) do(name string) (refusal error) {
	s.out = appendBulk(append(s.out, "*1\r\n"...), []byte(name))
	s.issue(nil, func(result *client.Result) { refusal = result.Err })
	err := s.Close()
	return cmp.Or(err, refusal)
}

func (s *respSession) Flush() error {
	s.await(0)
	return s.err
}

func (s *respSession) Close() error {
	err := s.Flush()
	if s.conn != nil && s.unwatch() {
		return cmp.Or(err, s.conn.Close())
	}
	return err
}

func appendBulk(out, data []byte) []byte {
	out = append(strconv.AppendInt(append(out, '$'), int64(len(data)), 10), "\r\n"...)
	return append(append(out, data...), "\r\n"...)
}

func (s *respSession) issue(key []byte, done client.Callback) {
	call := &s.waiting[s.issued%respWindow]
	copy(call.key[:], key)
	call.done = done
	if s.issued++; s.issued-s.answered == respWindow {
		s.await(respWindow / 2)
	} else if len(s.out) >= respBatchBytes {
		s.send()
	}
}

// send can't deadlock against unread replies: Redis buffers them without limit.
func (s *respSession) send() {
	if s.err == nil && len(s.out) > 0 {
		_, s.err = s.conn.Write(s.out)
	}
	s.out = s.out[:0]
}

// await completes commands until no more than most are in flight.
func (s *respSession) await(most uint64) {
	s.send()
	for ; s.issued-s.answered > most; s.answered++ {
		call := &s.waiting[s.answered%respWindow]
		s.result = client.Result{Key: call.key[:]}
		if s.err == nil {
			s.err = s.readReply()
		}
		if s.err != nil {
			s.result.Err = s.err
		}
		call.done(&s.result)
	}
}

// readReply reads into s.result. An array's one element stands for the array.
func (s *respSession) readReply() error {
	line, err := s.in.ReadSlice('\n')
	if err != nil {
		return err
	}
	text := bytes.TrimSuffix(line[1:], []byte("\r\n"))
	switch kind := line[0]; {
	case kind == '+':
	case kind == '-':
		s.result.Err = errors.New("redis: " + string(text))
	case kind == ':':
		s.result.Int, err = strconv.ParseInt(string(text), 10, 64)
	case kind == '*' && string(text) == "1":
		return s.readReply()
	case kind == '$' && string(text) == "-1":
		s.result.Err = client.ErrNotFound
	case kind == '$':
		return s.readValue(text)
	default:
		return fmt.Errorf("unexpected reply from Redis: %.40q", line)
	}
	return err
}

func (s *respSession) readValue(lengthText []byte) error {
	length, err := strconv.Atoi(string(lengthText))
	if err != nil || length < 0 || length > client.MaxValue {
		return fmt.Errorf("unexpected value length from Redis: %.40q", lengthText)
	}
	withEnd := length + len("\r\n")
	s.value = slices.Grow(s.value[:0], withEnd)[:withEnd]
	_, err = io.ReadFull(s.in, s.value)
	s.result.Value = s.value[:length]
	return err
}
