package object

import (
	"io/fs"
	"net"
	"sync"
)

// upload streams a body to net/http, which may go on reading it after the
// request has returned. The lock lets end take the caller's memory back.
type upload struct {
	mu     sync.Mutex
	unread net.Buffers
	ended  bool
}

func (u *upload) Read(p []byte) (int, error) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.ended {
		return 0, fs.ErrClosed
	}
	return u.unread.Read(p)
}

// end stops all reading.
func (u *upload) end() {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.ended = true
}
