package harness

import (
	"errors"
	"io"
	"os"
	"os/exec"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"testing"
)

// Killed is the exit code of a process that a signal ended, as a failpoint's does.
const Killed = -1

// Command is one run of the binary. It inherits no REMUDA_ variables.
type Command struct {
	Args []string
	// Env adds variables, as NAME=value.
	Env   []string
	Stdin io.Reader
}

// Result is what a process left.
type Result struct {
	Code           int
	Stdout, Stderr string
}

// Process is a running Command. It is killed when its test ends.
type Process struct {
	t              testing.TB
	cmd            *exec.Cmd
	stdout, stderr output
	done           chan struct{}
}

// Run runs the binary with args, to its end.
func Run(t testing.TB, args ...string) Result {
	t.Helper()
	return Command{Args: args}.Start(t).Wait()
}

// Start starts the command.
func (c Command) Start(t testing.TB) *Process {
	t.Helper()
	p := &Process{t: t, cmd: exec.Command(Binary(t), c.Args...), done: make(chan struct{})}
	inherited := slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "REMUDA_") })
	p.cmd.Env, p.cmd.SysProcAttr = append(inherited, c.Env...), childAttributes()
	p.cmd.Stdout, p.cmd.Stderr = &p.stdout, &p.stderr
	if c.Stdin != nil {
		// Given the reader itself, Wait would also wait for a Read that may never return.
		pipe, err := p.cmd.StdinPipe()
		if err != nil {
			t.Fatal(err)
		}
		go func() {
			defer pipe.Close()
			_, _ = io.Copy(pipe, c.Stdin) // The process need not read it all.
		}()
	}
	started := make(chan error)
	go func() {
		// To the kernel the parent is this thread, so it must last as long as the child.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		defer close(p.done)
		started <- p.cmd.Start()
		_ = p.cmd.Wait() // ProcessState says it all.
	}()
	if err := <-started; err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if result := p.Kill(); t.Failed() {
			t.Logf("remuda %s: exit code %d\n%s", strings.Join(c.Args, " "), result.Code, p.stderr.tail())
		}
	})
	return p
}

// PID returns the process id.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Exited reports whether the process has ended.
func (p *Process) Exited() bool { return isClosed(p.done) }

// Stderr returns what the process has logged so far.
func (p *Process) Stderr() string { return p.stderr.String() }

// Await waits for standard output to match pattern, and returns its groups, or
// nil if the process ends first.
func (p *Process) Await(pattern string) []string {
	p.t.Helper()
	compiled := regexp.MustCompile(pattern)
	Eventually(p.t, "output that matches "+pattern, func() bool { return p.Exited() || compiled.MatchString(p.stdout.String()) })
	if match := compiled.FindStringSubmatch(p.stdout.String()); match != nil {
		return match[1:]
	}
	return nil
}

// Wait waits for the process to end.
func (p *Process) Wait() Result {
	p.t.Helper()
	Eventually(p.t, "the end of "+p.cmd.String(), p.Exited)
	return Result{Code: p.cmd.ProcessState.ExitCode(), Stdout: p.stdout.String(), Stderr: p.stderr.String()}
}

// Signal sends a signal, unless the process has ended.
func (p *Process) Signal(signal syscall.Signal) {
	p.t.Helper()
	if err := p.cmd.Process.Signal(signal); err != nil && !errors.Is(err, os.ErrProcessDone) {
		p.t.Errorf("signal %v: %v", signal, err)
	}
}

// Kill is kill -9. It returns once the process is gone.
func (p *Process) Kill() Result {
	p.t.Helper()
	p.Signal(syscall.SIGKILL)
	return p.Wait()
}

// Stop asks the process to stop, even if it is paused, and waits for that.
func (p *Process) Stop() Result {
	p.t.Helper()
	p.Signal(syscall.SIGTERM)
	p.Resume()
	return p.Wait()
}

// Pause freezes the process until Resume. Its threads stop within moments.
func (p *Process) Pause() { p.Signal(syscall.SIGSTOP) }

// Resume lets a paused process go on.
func (p *Process) Resume() { p.Signal(syscall.SIGCONT) }
