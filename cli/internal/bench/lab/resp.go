package lab

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/remudadb/remuda/dataplane/client"
)

// RESPSession is a pipeline to Redis, which buffers replies without limit.
type RESPSession struct{ pipeline }

// DialRESP reports a failure to connect through each command, and Flush.
func DialRESP(ctx context.Context, addr string) *RESPSession {
	s := new(RESPSession)
	s.dial(ctx, addr, maxWindow, s.readReply)
	return s
}

func (s *RESPSession) Get(key []byte, done client.Callback) {
	s.out = appendBulk(append(s.out, "*2\r\n$3\r\nGET\r\n"...), key)
	s.issue(key, done)
}

func (s *RESPSession) Set(key, value []byte, ttl time.Duration, done client.Callback) {
	if ttl == 0 {
		s.out = appendBulk(appendBulk(append(s.out, "*3\r\n$3\r\nSET\r\n"...), key), value)
	} else {
		s.out = appendBulk(appendBulk(append(s.out, "*4\r\n$6\r\nPSETEX\r\n"...), key), strconv.AppendInt(nil, ttl.Milliseconds(), 10))
		s.out = appendBulk(s.out, value)
	}
	s.issue(key, done)
}

func (s *RESPSession) AddAt(key []byte, offset int, by int64, done client.Callback) {
	var digits [20]byte
	s.out = appendBulk(append(s.out, "*6\r\n$8\r\nBITFIELD\r\n"...), key)
	s.out = append(s.out, "$6\r\nINCRBY\r\n$3\r\ni64\r\n"...)
	s.out = appendBulk(s.out, strconv.AppendInt(digits[:0], int64(offset)*8, 10))
	s.out = appendBulk(s.out, strconv.AppendInt(digits[:0], by, 10))
	s.issue(key, done)
}

// Do runs one command without arguments, and closes the session.
func (s *RESPSession) Do(name string) (refusal error) {
	s.out = appendBulk(append(s.out, "*1\r\n"...), []byte(name))
	s.issue(nil, func(result *client.Result) { refusal = result.Err })
	err := s.Close()
	return cmp.Or(err, refusal)
}

func appendBulk(out, data []byte) []byte {
	out = append(strconv.AppendInt(append(out, '$'), int64(len(data)), 10), "\r\n"...)
	return append(append(out, data...), "\r\n"...)
}

// readReply reads into s.result. An array's one element stands for the array.
func (s *RESPSession) readReply() error {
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
