package proxy

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
)

// SocketTable is Linux's list of TCP sockets over IPv4.
const SocketTable = "/proc/net/tcp"

// Socket is a socket's inode number.
type Socket string

// Dialer returns the other end of a loopback connection, unless no process holds it.
func Dialer(accepted net.Conn) (socket Socket, held bool) {
	port := func(address net.Addr) string { return fmt.Sprintf(":%04X", address.(*net.TCPAddr).Port) }
	from, to := port(accepted.RemoteAddr()), port(accepted.LocalAddr())
	// The table is no snapshot: a reader can miss a line while others come and go.
	const readings = 3
	for range readings {
		table, _ := os.ReadFile(SocketTable) // Without it, no socket is found.
		for line := range strings.Lines(string(table)) {
			if !strings.Contains(line, from) {
				continue
			}
			const local, remote, inode = 1, 2, 9
			if f := strings.Fields(line); len(f) > inode && strings.HasSuffix(f[local], from) && strings.HasSuffix(f[remote], to) {
				return Socket(f[inode]), f[inode] != "0"
			}
		}
	}
	return "", false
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
