// Package gossip spreads hints among the nodes of one cluster, over memberlist:
// "node N is at view V of map version M", and who seems to be alive. It is
// for package node, which runs it.
//
// It is never an authority. A node that hears of something newer than its map
// only fetches the map from the meta nodes, so a lost, late, repeated or false
// message costs time and nothing else. A node tells only of maps that it has
// adopted itself, so a false message goes no further than its first hearer.
//
// Members are named by node id, and all traffic runs over the streams that the
// caller provides. So a node may change its address, or have a host name for one.
package gossip

import (
	"cmp"
	"context"
	"fmt"
	"log"
	"math/rand/v2"
	"net"
	"strings"
	"sync"
	"time"

	"github.com/hashicorp/memberlist"
	"github.com/rs/zerolog"

	"github.com/remudadb/remuda/metaraft/view"
)

// The timings, in probe intervals.
const (
	rejoinProbes   = 3
	exchangeProbes = 30
	roundsPerProbe = 5
)

const (
	// maxJoins bounds the absent members that one round of rejoining tries.
	maxJoins = 3
	// streamTime bounds an exchange of state, an attempt to connect, and a write.
	streamTime = 5 * time.Second
)

// Dialer connects to one of gossip's two services at a peer address.
type Dialer func(ctx context.Context, address string) (net.Conn, error)

// Config describes a node's part in gossip.
type Config struct {
	ID view.NodeID
	// Address is the node's advertised peer address.
	Address string
	// DialStream and DialPackets reach the listeners that other nodes gave to Run.
	DialStream, DialPackets Dialer
	// Key, of 32 bytes, encrypts and authenticates all messages. Nil leaves them in the clear.
	Key []byte
	// Newer is called whenever a member tells of something newer than the last
	// map announced. It must not block.
	Newer  func()
	Logger zerolog.Logger

	// probeInterval lies between two checks on other members, and scales the other
	// timings. A silent member counts as dead after about five. Zero means a second.
	probeInterval time.Duration
}

// Gossip is one node's part in gossip. It is safe for concurrent use.
type Gossip struct {
	config Config
	roster *roster
	news   *news
	// changed says that the map lists a new member or a new address.
	changed chan struct{}
}

// New returns a Gossip that is silent until Run.
func New(config Config) *Gossip {
	config.probeInterval = cmp.Or(config.probeInterval, time.Second)
	return &Gossip{
		config:  config,
		roster:  &roster{members: map[view.NodeID]*member{}, logger: config.Logger},
		news:    &news{self: config.ID, address: config.Address, newer: config.Newer},
		changed: make(chan struct{}, 1),
	}
}

// Announce tells the others that this node has adopted m. It does not block.
func (g *Gossip) Announce(m *view.Map) {
	if g.news.adopt(m) && g.roster.list(m) {
		select {
		case g.changed <- struct{}{}:
		default:
		}
	}
}

// Liveness returns what gossip says of a node.
func (g *Gossip) Liveness(id view.NodeID) Liveness { return g.roster.liveness(id) }

// Run gossips until ctx ends, and closes the listeners. It begins with the first
// Announce, which names the cluster. Call it once.
//
// It takes no leave of the others: they can't tell a stop from a crash, and need not.
func (g *Gossip) Run(ctx context.Context, streams, packets net.Listener) error {
	defer streams.Close()
	defer packets.Close()
	select {
	case <-g.changed:
	case <-ctx.Done():
		return nil
	}
	wires := newTransport(ctx, &g.config, g.roster, streams, packets)
	defer wires.stop()
	list, err := memberlist.Create(g.settings(wires))
	if err != nil {
		return fmt.Errorf("start gossip: %w", err)
	}
	rejoin := time.NewTicker(rejoinProbes * g.config.probeInterval)
	defer rejoin.Stop()
	for {
		g.join(list)
		select {
		case <-rejoin.C:
		case <-g.changed:
		case <-ctx.Done():
			return list.Shutdown()
		}
	}
}

func (g *Gossip) settings(wires *transport) *memberlist.Config {
	c, probe := memberlist.DefaultLANConfig(), g.config.probeInterval
	c.Name, c.RequireNodeNames, c.Transport = string(g.config.ID), true, wires
	// Memberlist drops whatever comes under another label.
	c.Label = string(g.news.current().Cluster)
	c.SecretKey = g.config.Key
	c.Delegate, c.Ping, c.Events = g.news, g.news, g.roster
	c.ProbeInterval, c.ProbeTimeout, c.GossipInterval = probe, probe/2, probe/roundsPerProbe
	c.PushPullInterval, c.GossipToTheDeadTime = exchangeProbes*probe, exchangeProbes*probe
	c.TCPTimeout = streamTime
	// The compressor allocates 64 KiB for each packet, of about 100 bytes.
	c.EnableCompression = false
	c.Logger = log.New(traceWriter{g.config.Logger}, "", 0)
	return c
}

// join tries a few of the map's members that gossip does not have alive.
// Memberlist forgets the dead, so without this a long partition would never heal.
func (g *Gossip) join(list *memberlist.Memberlist) {
	absent := g.roster.absent()
	rand.Shuffle(len(absent), func(i, j int) { absent[i], absent[j] = absent[j], absent[i] })
	var joins sync.WaitGroup
	for _, id := range absent[:min(len(absent), maxJoins)] {
		joins.Go(func() {
			_, _ = list.Join([]string{string(id) + "/" + placeholder.String()}) // The next round tries again.
		})
	}
	joins.Wait()
}

// traceWriter takes memberlist's log. Its errors are routine while a node is down.
type traceWriter struct{ logger zerolog.Logger }

func (w traceWriter) Write(line []byte) (int, error) {
	w.logger.Trace().Msg(strings.TrimSpace(string(line)))
	return len(line), nil
}
