package proxy

import (
	"net"
	"sync/atomic"
)

// flow is one connection through the proxy.
type flow struct {
	near net.Conn
	end  func()
	// blocked never goes back: a stream with a hole in it can only be broken.
	blocked atomic.Bool
}

// Block silently drops the bytes of the connections, present and future, for
// which blocks is true. It replaces the rule before; nil blocks none.
func (p *Proxy) Block(blocks func(accepted net.Conn) bool) {
	p.blocking.Lock()
	defer p.blocking.Unlock()
	p.blocks = blocks
	for f := range p.flows {
		if blocks != nil && blocks(f.near) {
			f.blocked.Store(true)
		} else if f.blocked.Load() {
			f.end()
		}
	}
}

// track subjects f to Block until untrack is called.
func (p *Proxy) track(f *flow) (untrack func()) {
	p.blocking.Lock()
	defer p.blocking.Unlock()
	f.blocked.Store(p.blocks != nil && p.blocks(f.near))
	p.flows[f] = struct{}{}
	return func() {
		p.blocking.Lock()
		defer p.blocking.Unlock()
		delete(p.flows, f)
	}
}
