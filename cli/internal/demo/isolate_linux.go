package demo

import (
	"os/exec"
	"syscall"
)

// isolate keeps the terminal's interrupt from a child, since the demo ends it,
// and has the kernel end it if the demo is killed.
func isolate(cmd *exec.Cmd) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
}
