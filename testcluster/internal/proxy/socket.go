package proxy

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
)

// Socket is a socket's inode number.
type Socket string

// orphan is the Socket of one that its process has closed.
const orphan Socket = "0"

// TellsDialers reports whether this system says who has dialled, which Block needs.
func TellsDialers() bool {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return false
	}
	defer listener.Close()
	dialled, err := net.Dial("tcp", listener.Addr().String())
	if err != nil {
		return false
	}
	defer dialled.Close()
	accepted, err := listener.Accept()
	if err != nil {
		return false
	}
	defer accepted.Close()
	return dialerOf(accepted).HeldBy(os.Getpid())
}

// HeldBy reports whether the process, a child of this one, has the socket open.
func (s Socket) HeldBy(pid int) bool {
	descriptors, _ := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", pid)) // The pattern is sound.
	for _, descriptor := range descriptors {
		if target, _ := os.Readlink(descriptor); target == "socket:["+string(s)+"]" {
			return true
		}
	}
	return false
}
