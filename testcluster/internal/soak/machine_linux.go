package soak

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/remudadb/remuda/node"
)

// restartPause lies between the end of a node and its next start.
const restartPause = 200 * time.Millisecond

// machine keeps one node running, as a service manager would.
type machine struct {
	*soak
	name host
	// disk holds the node's directory, and the file that fills it.
	disk string
	args []string

	// gate is held to start the node, and by a fault that keeps it down or paused.
	gate sync.Mutex
	// failpoints are for the next start only. They are guarded by gate.
	failpoints string
	process    atomic.Pointer[process]
	// fillings is odd while filling is held, and the disk full.
	filling  sync.Mutex
	fillings atomic.Int64
}

// process is one run of a node.
type process struct {
	*os.Process
	armed bool
	// signalled says that a fault has asked for its end.
	signalled atomic.Bool
	done      chan struct{}
}

func (m *machine) dir() string     { return filepath.Join(m.disk, "node") }
func (m *machine) logPath() string { return filepath.Join(m.Logs, string(m.name)+".log") }

// supervise returns once the soak is over and the node has ended.
func (m *machine) supervise() {
	// To the kernel the parent is this thread, so it must last as long as the child.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	for m.ctx.Err() == nil {
		if err := m.runOnce(); err != nil {
			m.fail(fmt.Errorf("node %s: %w", m.name, err))
		}
		sleep(m.ctx, restartPause)
	}
}

func (m *machine) runOnce() error {
	log, err := os.OpenFile(m.logPath(), os.O_CREATE|os.O_APPEND|os.O_RDWR, 0o600)
	if err != nil {
		return err
	}
	defer log.Close()
	offset, err := log.Seek(0, io.SeekEnd)
	if err != nil {
		return err
	}
	cmd := exec.Command(m.args[0], m.args[1:]...)
	// In a group of its own, it does not hear a Ctrl-C before the soak does.
	cmd.Stderr, cmd.SysProcAttr = log, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL, Setpgid: true}
	stdout, err := cmd.StdoutPipe()
	if err != nil {
		return err
	}
	p, err := m.start(cmd)
	if p == nil {
		return err
	}
	defer close(p.done)
	fillings := m.fillings.Load() &^ 1

	var at node.Addresses
	line, _ := bufio.NewReader(stdout).ReadString('\n') // It may end before it listens.
	if _, err := fmt.Sscanf(line, "%s node %s listens: clients %s http %s peers %s", new(string), new(string), &at.Client, &at.HTTP, &at.Peer); err == nil {
		m.network.route(m.name, p.Pid, at)
	}
	_ = cmd.Wait() // ProcessState says it all.
	m.network.route(m.name, 0, node.Addresses{})
	if slices.Contains(dataHosts, m.name) {
		m.deaths.Add(1)
	}

	status := cmd.ProcessState.Sys().(syscall.WaitStatus)
	end := ending{
		code: status.ExitStatus(), lastWords: lastWords(tail(log, offset)),
		asked: p.signalled.Load(), armed: p.armed, diskFilled: m.fillings.Load() != fillings,
	}
	if m.note("%s has ended: %v", m.name, cmd.ProcessState); end.code == 1 {
		m.note("%s said: %s", m.name, end.lastWords)
	}
	if end.armed && !end.asked && end.code < 0 {
		m.tally.add("deaths at a failpoint", 1)
	}
	return end.check()
}

// start returns nil if the soak is over. The node inherits no variables.
func (m *machine) start(cmd *exec.Cmd) (*process, error) {
	m.gate.Lock()
	defer m.gate.Unlock()
	if m.ctx.Err() != nil {
		return nil, nil
	}
	cmd.Env = append(slices.Clone(m.env), "REMUDA_FAILPOINT="+m.failpoints)
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	p := &process{Process: cmd.Process, armed: m.failpoints != "", done: make(chan struct{})}
	m.note("%s starts %s", m.name, m.failpoints)
	m.failpoints = ""
	m.process.Store(p)
	return p, nil
}

// tail returns the end of what a log has gained since offset.
func tail(log *os.File, offset int64) string {
	end := make([]byte, 8<<10)
	info, err := log.Stat()
	if err != nil {
		return err.Error()
	}
	n, _ := log.ReadAt(end, max(offset, info.Size()-int64(len(end)))) // It may be shorter.
	return string(end[:n])
}

// signal does nothing to a node that is not running.
func (m *machine) signal(signal syscall.Signal) {
	if p := m.process.Load(); p != nil {
		_ = p.Signal(signal)
	}
}

// end signals the node, and waits for it to end. The caller holds the gate.
func (m *machine) end(signal syscall.Signal) {
	p := m.process.Load()
	if p == nil {
		return
	}
	p.signalled.Store(true)
	m.signal(signal)
	select {
	case <-p.done:
	case <-time.After(patience):
		m.fail(fmt.Errorf("node %s has not ended %v after the signal %q", m.name, patience, signal))
	}
}

// peakMemory returns the most that the node's present run has had resident, or zero.
func (m *machine) peakMemory() int64 {
	p := m.process.Load()
	if p == nil || p.Signal(syscall.Signal(0)) != nil {
		return 0
	}
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.Pid)) // It may have ended.
	_, rest, _ := strings.Cut(string(status), "VmHWM:")
	var kib int64
	_, _ = fmt.Sscan(rest, &kib)
	return kib << 10
}
