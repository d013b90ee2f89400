//go:build !linux

package s3test

import "syscall"

func childAttributes() *syscall.SysProcAttr { return nil }
