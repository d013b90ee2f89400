package proxy

import (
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
	for _, f := range flows {
		if p.blocks != nil && f.dialer == "" {
			f.dialer = dialerOf(f.near)
		}
		if p.blocks != nil && (f.dialer == orphan || p.blocks(f.dialer)) {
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
