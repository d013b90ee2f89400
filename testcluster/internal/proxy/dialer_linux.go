package proxy

import (
	"encoding/binary"
	"fmt"
	"net"
	"syscall"
)

// dialerOf asks the kernel for the other end of a loopback connection; see
// sock_diag(7). Reading its table of all sockets would fall behind the dialling.
func dialerOf(accepted net.Conn) Socket {
	const byFamily, inodeAt = 20, syscall.NLMSG_HDRLEN + 68
	from, to := accepted.RemoteAddr().(*net.TCPAddr), accepted.LocalAddr().(*net.TCPAddr)
	request := struct {
		header           syscall.NlMsghdr
		family, protocol uint8
		_                [6]byte
		ports            [2][2]byte
		addresses        [2][16]byte
		_                uint32
		cookie           int64
	}{header: syscall.NlMsghdr{Type: byFamily, Flags: syscall.NLM_F_REQUEST}, family: syscall.AF_INET, protocol: syscall.IPPROTO_TCP, cookie: -1}
	request.header.Len = uint32(binary.Size(request))
	for i, end := range []*net.TCPAddr{from, to} {
		binary.BigEndian.PutUint16(request.ports[i][:], uint16(end.Port))
		copy(request.addresses[i][:], end.IP.To4())
	}
	message, _ := binary.Append(nil, binary.NativeEndian, request) // Its size is fixed.

	kernel, err := syscall.Socket(syscall.AF_NETLINK, syscall.SOCK_DGRAM|syscall.SOCK_CLOEXEC, syscall.NETLINK_INET_DIAG)
	if err != nil {
		return orphan
	}
	defer syscall.Close(kernel)
	if _, err := syscall.Write(kernel, message); err != nil {
		return orphan
	}
	var answer [1024]byte
	if n, _ := syscall.Read(kernel, answer[:]); n < inodeAt+4 || binary.NativeEndian.Uint16(answer[4:]) != byFamily {
		return orphan
	}
	return Socket(fmt.Sprint(binary.NativeEndian.Uint32(answer[inodeAt:])))
}
