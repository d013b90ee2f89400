package lab

import (
	"bytes"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net"
	"strconv"
	"time"

	"github.com/remudadb/remuda/cli/internal/bench"
	"github.com/remudadb/remuda/dataplane/client"
)

// memcachedWindow is small, because memcached stops reading while it can't write.
// The sockets hold this many commands and replies with values of a few hundred bytes.
const memcachedWindow = 512

var errNotInMemcached = errors.New("the memcached driver has only reads, and writes without expiry")

// WithMemcached gives work a benchmark on a new memcached, which has one worker
// and refuses a write rather than evict.
func (l *Lab) WithMemcached(ctx context.Context, config bench.Config, work func(*bench.Bench) error) error {
	s, err := l.newServer("memcached", 0)
	if err != nil {
		return err
	}
	host, port, _ := net.SplitHostPort(s.Addr) // freeAddr wrote it.
	const itemOverhead, spareMiB = 64, 64
	mebibytes := 2*config.Keys*uint64(config.ValueSize+itemOverhead)>>20 + spareMiB
	// It heeds --user only as root, and then insists on it.
	s.argv = append(s.argv, "--listen", host, "--port", port, "--user", "nobody", "--threads", "1", "--disable-evictions",
		"--memory-limit", fmt.Sprint(mebibytes), "--max-reqs-per-event", fmt.Sprint(memcachedWindow))
	s.ready = s.awaitPort
	return s.use(ctx, func() error {
		return work(&bench.Bench{Config: config, Log: io.Discard, NewSession: func(ctx context.Context) bench.Session {
			session := new(memcachedSession)
			session.dial(ctx, s.Addr, memcachedWindow, session.readReply)
			return session
		}})
	})
}

// memcachedSession speaks the meta commands, which take binary keys in base64.
type memcachedSession struct{ pipeline }

func (s *memcachedSession) Get(key []byte, done client.Callback) {
	s.out = append(base64.StdEncoding.AppendEncode(append(s.out, "mg "...), key), " b v\r\n"...)
	s.issue(key, done)
}

func (s *memcachedSession) Set(key, value []byte, ttl time.Duration, done client.Callback) {
	if ttl != 0 {
		done(&client.Result{Key: key, Err: errNotInMemcached})
		return
	}
	s.out = append(base64.StdEncoding.AppendEncode(append(s.out, "ms "...), key), ' ')
	s.out = append(strconv.AppendInt(s.out, int64(len(value)), 10), " b\r\n"...)
	s.out = append(append(s.out, value...), "\r\n"...)
	s.issue(key, done)
}

// AddAt fails: memcached adds only to a value that is a number as a whole.
func (s *memcachedSession) AddAt(key []byte, _ int, _ int64, done client.Callback) {
	done(&client.Result{Key: key, Err: errNotInMemcached})
}

func (s *memcachedSession) readReply() error {
	line, err := s.in.ReadSlice('\n')
	if err != nil {
		return err
	}
	switch code, rest, _ := bytes.Cut(bytes.TrimSpace(line), []byte(" ")); string(code) {
	case "HD":
	case "EN":
		s.result.Err = client.ErrNotFound
	case "VA":
		return s.readValue(rest)
	default:
		return fmt.Errorf("unexpected reply from memcached: %.80q", line)
	}
	return nil
}
