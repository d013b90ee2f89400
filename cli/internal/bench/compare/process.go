package main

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
	startTimeout = 10 * time.Minute // a large recovery is part of a start
	pollEvery    = 5 * time.Millisecond
)

// command keeps the caller's REMUDA_ settings out of a measurement.
func command(ctx context.Context, name string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, name, args...)
	cmd.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "REMUDA_") })
	return cmd
}

// output runs a program to its end.
func output(ctx context.Context, name string, args ...string) ([]byte, error) {
	var stderr bytes.Buffer
	cmd := command(ctx, name, args...)
	cmd.Stderr = &stderr
	stdout, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("%s: %w: %s", cmd, err, tail(stderr.Bytes()))
	}
	return stdout, nil
}

func tail(log []byte) []byte { return bytes.TrimSpace(log[max(0, len(log)-1000):]) }

// server is a child process with a directory and a port of its own.
type server struct {
	dir, addr string
	argv      []string
	ready     func(context.Context) error // waits until the server answers

	pid    int
	cancel context.CancelFunc
	exited chan struct{}
}

// newServer sets aside a directory, and a port that is free at each offset.
func (r *rig) newServer(program string, portOffsets ...int) (*server, error) {
	if _, err := exec.LookPath(program); err != nil {
		return nil, fmt.Errorf("%w: install it", err)
	}
	addr, err := freeAddr(portOffsets)
	if err != nil {
		return nil, err
	}
	dir, err := os.MkdirTemp(r.dir, "data-")
	return &server{dir: dir, addr: addr, argv: []string{"--cpu-list", r.serverCPU, program}}, err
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

// start returns once the server answers.
func (s *server) start(ctx context.Context) error {
	ctx, s.cancel = context.WithCancel(ctx)
	var log bytes.Buffer
	cmd := command(ctx, "taskset", s.argv...) // which becomes the server, under the same id
	cmd.Stdout, cmd.Stderr = &log, &log
	exited := make(chan struct{})
	s.exited = exited
	if err := cmd.Start(); err != nil {
		close(exited)
		return err
	}
	s.pid = cmd.Process.Pid
	waiting, giveUp := context.WithTimeout(ctx, startTimeout)
	defer giveUp()
	go func() {
		_ = cmd.Wait() // it ends by a kill, or else its log says why
		giveUp()
		close(exited)
	}()
	if err := s.ready(waiting); err != nil {
		s.kill()
		return fmt.Errorf("%s did not start: %w: %s", cmd, err, tail(log.Bytes()))
	}
	return nil
}

// kill is kill -9.
func (s *server) kill() {
	s.cancel()
	<-s.exited
}

// use starts the server, runs work, and leaves nothing behind.
func (s *server) use(ctx context.Context, work func() error) error {
	err := s.start(ctx)
	if err == nil {
		err = work()
	}
	s.kill()
	return errors.Join(err, os.RemoveAll(s.dir))
}

func (s *server) awaitPort(ctx context.Context) error {
	return poll(ctx, func() error {
		conn, err := new(net.Dialer).DialContext(ctx, "tcp", s.addr)
		if err != nil {
			return err
		}
		return conn.Close()
	})
}

// poll calls try until it succeeds.
func poll(ctx context.Context, try func() error) error {
	for {
		err := try()
		if err == nil {
			return nil
		}
		select {
		case <-ctx.Done():
			return err
		case <-time.After(pollEvery):
		}
	}
}

// peakResident returns the most memory that the process has held.
func (s *server) peakResident() (uint64, error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", s.pid))
	if err != nil {
		return 0, err
	}
	_, rest, _ := strings.Cut(string(status), "VmHWM:")
	var kibibytes uint64
	if _, err := fmt.Sscan(rest, &kibibytes); err != nil {
		return 0, fmt.Errorf("reading VmHWM of process %d: %w", s.pid, err)
	}
	return kibibytes << 10, nil
}

// diskUse counts the blocks of the server's files, since they may have holes.
func (s *server) diskUse() (total uint64, err error) {
	err = filepath.Walk(s.dir, func(_ string, info fs.FileInfo, err error) error {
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
