//go:build !linux

package demo

import "os/exec"

// isolate leaves a child in the demo's process group, where a closing terminal ends it.
func isolate(*exec.Cmd) {}
