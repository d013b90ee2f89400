package lab

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"
)

const (
	// StartTimeout is long, since a large recovery is part of a start.
	StartTimeout = 10 * time.Minute
	// PollEvery is the pause between two looks at a process.
	PollEvery = 5 * time.Millisecond
)

// Command keeps the caller's REMUDA_ settings out of a measurement.
func Command(ctx context.Context, name string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, name, args...)
	cmd.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "REMUDA_") })
	return cmd
}

// Output runs a program to its end.
func Output(ctx context.Context, name string, args ...string) ([]byte, error) {
	var stderr bytes.Buffer
	cmd := Command(ctx, name, args...)
	cmd.Stderr = &stderr
	stdout, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("%s: %w: %s", cmd, err, Tail(stderr.Bytes()))
	}
	return stdout, nil
}

// Tail returns as much of a log's end as suits an error.
func Tail(log []byte) []byte { return bytes.TrimSpace(log[max(0, len(log)-1000):]) }

// Server is a child process with a directory and a port of its own.
type Server struct {
	Dir, Addr string
	env       []string
	argv      []string
	ready     func(context.Context) error // waits until the server answers

	PID    int
	cancel context.CancelFunc
	exited chan struct{}
}

// newServer sets aside a directory, and a port that is free at each offset.
func (l *Lab) newServer(program string, portOffsets ...int) (*Server, error) {
	if _, err := exec.LookPath(program); err != nil {
		return nil, fmt.Errorf("%w: install it", err)
	}
	addr, err := freeAddr(portOffsets)
	if err != nil {
		return nil, err
	}
	dir, err := os.MkdirTemp(l.Dir, "data-")
	return &Server{Dir: dir, Addr: addr, env: l.Env, argv: []string{"--cpu-list", l.ServerCPU, program}}, err
}

// freeAddr looks below the ports that the kernel hands out, which a connection
// could take before the server binds.
func freeAddr(offsets []int) (string, error) {
	loopback := func(port int) string { return net.JoinHostPort("127.0.0.1", strconv.Itoa(port)) }
	for range 100 {
		port := 20_000 + rand.IntN(10_000)
		taken := slices.ContainsFunc(offsets, func(offset int) bool {
			listener, err := net.Listen("tcp", loopback(port+offset))
			return err != nil || listener.Close() != nil
		})
		if !taken {
			return loopback(port), nil
		}
	}
	return "", errors.New("found no free ports on 127.0.0.1")
}

// Start returns once the server answers.
func (s *Server) Start(ctx context.Context) error {
	ctx, s.cancel = context.WithCancel(ctx)
	var log bytes.Buffer
	cmd := Command(ctx, "taskset", s.argv...) // which becomes the Server, under the same id
	cmd.Stdout, cmd.Stderr, cmd.Env = &log, &log, append(cmd.Env, s.env...)
	exited := make(chan struct{})
	s.exited = exited
	if err := cmd.Start(); err != nil {
		close(exited)
		return err
	}
	s.PID = cmd.Process.Pid
	waiting, giveUp := context.WithTimeout(ctx, StartTimeout)
	defer giveUp()
	go func() {
		_ = cmd.Wait() // it ends by a kill, or else its log says why
		giveUp()
		close(exited)
	}()
	if err := s.ready(waiting); err != nil {
		s.Kill()
		return fmt.Errorf("%s did not start: %w: %s", cmd, err, Tail(log.Bytes()))
	}
	return nil
}

// Kill is kill -9.
func (s *Server) Kill() {
	s.cancel()
	<-s.exited
}

// use starts the server, runs work, and leaves nothing behind.
func (s *Server) use(ctx context.Context, work func() error) error {
	err := s.Start(ctx)
	if err == nil {
		err = work()
	}
	s.Kill()
	return errors.Join(err, os.RemoveAll(s.Dir))
}

func (s *Server) awaitPort(ctx context.Context) error {
	return Poll(ctx, func() error {
		conn, err := new(net.Dialer).DialContext(ctx, "tcp", s.Addr)
		if err != nil {
			return err
		}
		return conn.Close()
	})
}

// Poll calls try until it succeeds.
func Poll(ctx context.Context, try func() error) error {
	for {
		err := try()
		if err == nil {
			return nil
		}
		select {
		case <-ctx.Done():
			return err
		case <-time.After(PollEvery):
		}
	}
}

// PeakResident returns the most memory that the process has held.
func (s *Server) PeakResident() (uint64, error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", s.PID))
	if err != nil {
		return 0, err
	}
	_, rest, _ := strings.Cut(string(status), "VmHWM:")
	var kibibytes uint64
	if _, err := fmt.Sscan(rest, &kibibytes); err != nil {
		return 0, fmt.Errorf("reading VmHWM of process %d: %w", s.PID, err)
	}
	return kibibytes << 10, nil
}

// DiskUse counts the blocks of the server's files, since they may have holes.
func (s *Server) DiskUse() (total uint64, err error) {
	err = filepath.Walk(s.Dir, func(_ string, info fs.FileInfo, err error) error {
		if errors.Is(err, fs.ErrNotExist) {
			return nil // compaction was quicker
		}
		if err == nil {
			const blockBytes = 512
			total += uint64(info.Sys().(*syscall.Stat_t).Blocks) * blockBytes
		}
		return err
	})
	return total, err
}

// Pause sleeps, unless ctx ends.
func Pause(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(d):
		return nil
	}
}
