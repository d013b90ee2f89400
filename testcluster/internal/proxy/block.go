package proxy

import (
	"cmp"
	"maps"
	"net"
	"slices"
	"sync/atomic"
)

// flow is one connection through the proxy.
type flow struct {
	near net.Conn
	end  func()
	// dialer is the other end of near. It is looked up when a rule first needs it.
	dialer Socket
	// blocked never goes back: a stream with a hole in it can only be broken.
	blocked atomic.Bool
}

// Block silently drops the bytes of the connections, present and future, whose
// dialer's socket blocks is true of, and of those whose dialer has closed it and
// so may be anybody. It replaces the rule before; nil blocks none.
func (p *Proxy) Block(blocks func(dialer Socket) bool) {
	p.blocking.Lock()
	defer p.blocking.Unlock()
	p.blocks = blocks
	p.judge(slices.Collect(maps.Keys(p.flows))...)
}

func (p *Proxy) judge(flows ...*flow) {
	// The table is slow to read, and can miss a line while others come and go.
	const readings = 3
	for range readings {
		if p.blocks == nil || !slices.ContainsFunc(flows, func(f *flow) bool { return f.dialer == "" }) {
			break
		}
		sockets := dialers(p.listener)
		for _, f := range flows {
			f.dialer = cmp.Or(f.dialer, sockets[portOf(f.near.RemoteAddr())])
		}
	}
	for _, f := range flows {
		if p.blocks != nil && (f.dialer == "" || f.dialer == orphan || p.blocks(f.dialer)) {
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
	p.judge(f)
	p.flows[f] = struct{}{}
	return func() {
		p.blocking.Lock()
		defer p.blocking.Unlock()
		delete(p.flows, f)
	}
}
