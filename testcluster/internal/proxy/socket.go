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

// orphan is the Socket of one that its process has closed.
const orphan Socket = "0"

func portOf(address net.Addr) string { return fmt.Sprintf("%04X", address.(*net.TCPAddr).Port) }

// dialers returns the sockets that are connected to listener, by their own ports.
func dialers(listener net.Listener) map[string]Socket {
	const local, remote, inode = 1, 2, 9
	sockets, to := map[string]Socket{}, ":"+portOf(listener.Addr())
	table, _ := os.ReadFile(SocketTable) // Without it, no socket is found.
	for line := range strings.Lines(string(table)) {
		if !strings.Contains(line, to) {
			continue
		}
		if fields := strings.Fields(line); len(fields) > inode && strings.HasSuffix(fields[remote], to) {
			_, port, _ := strings.Cut(fields[local], ":")
			sockets[port] = Socket(fields[inode])
		}
	}
	return sockets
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
