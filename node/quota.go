package node

import (
	"net"
	"sync"
	"sync/atomic"
)

// quota bounds a port's connections that have authenticated.
type quota struct {
	limit int64
	open  atomic.Int64
}

// take returns nil at the limit. The function that it returns otherwise may be called again.
func (q *quota) take() (release func()) {
	if q.open.Add(1) > q.limit {
		q.open.Add(-1)
		return nil
	}
	return sync.OnceFunc(func() { q.open.Add(-1) })
}

type countedConn struct {
	net.Conn
	release func()
}

func (c *countedConn) Close() error {
	c.release()
	return c.Conn.Close()
}
