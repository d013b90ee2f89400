package soak

import (
	"os"
	"slices"
	"sync"
	"testing"

	"github.com/remudadb/remuda/node"
	"github.com/remudadb/remuda/testcluster/internal/proxy"
)

// network is where the nodes run.
type network interface {
	// addresses are what a node advertises.
	addresses(host) node.Addresses
	// command returns the command line that runs a node's own on its host.
	command(h host, remuda []string) []string
	// route says which process is a node's now, and where it listens: zero for none.
	route(h host, pid int, listening node.Addresses)
	// tier is the way to the S3 server.
	tier() *proxy.Proxy
	// cut silently drops what passes over these links, and heals all others.
	cut([]link) error
}

func newProxy(t testing.TB, ip string) *proxy.Proxy {
	p, err := proxy.NewAt(ip)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(p.Close)
	return p
}

// loopback needs no privileges. All traffic passes through proxies, which can
// only cut whole connections, by who has dialled.
type loopback struct {
	// doors has the proxies of a node's client, HTTP and peer ports, and the one of the tier.
	doors map[host][]*proxy.Proxy
	pids  sync.Map
}

func newLoopback(t testing.TB) *loopback {
	const ip = "127.0.0.1"
	l := &loopback{doors: map[host][]*proxy.Proxy{tierHost: {newProxy(t, ip)}}}
	l.pids.Store(clientHost, os.Getpid())
	for _, h := range nodeHosts {
		l.doors[h] = []*proxy.Proxy{newProxy(t, ip), newProxy(t, ip), newProxy(t, ip)}
	}
	return l
}

func (l *loopback) addresses(h host) node.Addresses {
	doors := l.doors[h]
	return node.Addresses{Client: doors[0].Addr(), HTTP: doors[1].Addr(), Peer: doors[2].Addr()}
}

func (l *loopback) command(h host, remuda []string) []string {
	at := l.addresses(h)
	return append(remuda, "--listen", "127.0.0.1:0", "--advertise", at.Client, "--http-advertise", at.HTTP, "--peer-advertise", at.Peer)
}

func (l *loopback) route(h host, pid int, listening node.Addresses) {
	l.pids.Store(h, pid)
	for i, target := range []string{listening.Client, listening.HTTP, listening.Peer} {
		l.doors[h][i].SetTarget(target)
	}
}

func (l *loopback) tier() *proxy.Proxy { return l.doors[tierHost][0] }

func (l *loopback) cut(links []link) error {
	for h, doors := range l.doors {
		var blocks func(proxy.Socket) bool
		if inward := slices.DeleteFunc(slices.Clone(links), func(c link) bool { return c.to != h }); len(inward) > 0 {
			blocks = func(dialer proxy.Socket) bool {
				return slices.ContainsFunc(inward, func(c link) bool {
					pid, runs := l.pids.Load(c.from)
					return runs && dialer.HeldBy(pid.(int))
				})
			}
		}
		for _, door := range doors {
			door.Block(blocks)
		}
	}
	return nil
}
