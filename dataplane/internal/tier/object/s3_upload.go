package object

import (
	"io"
	"io/fs"
	"sync"
)

// upload streams a body to net/http, which may go on reading it after the
// request has returned. The lock lets end take the caller's memory back.
type upload struct {
	mu     sync.Mutex
	pieces pieces
	unread []byte // of the current piece
	ended  bool
	err    error // from the body's source
}

func (u *upload) Read(p []byte) (int, error) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.ended {
		return 0, fs.ErrClosed
	}
	if len(u.unread) == 0 && u.err == nil {
		u.unread, u.err = u.pieces.next()
	}
	if u.err != nil {
		return 0, u.err
	}
	if len(u.unread) == 0 {
		return 0, io.EOF
	}
	n := copy(p, u.unread)
	u.unread = u.unread[n:]
	return n, nil
}

// end stops all reading, and returns the source's failure if there was one.
func (u *upload) end() error {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.ended = true
	u.pieces.release()
	return u.err
}
