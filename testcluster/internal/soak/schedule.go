package soak

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"time"
)

// host is what a partition can cut off: a node, all clients, or the tier.
type host string

const (
	clientHost host = "clients"
	tierHost   host = "tier"
)

var (
	metaHosts = []host{"m1", "m2", "m3"}
	dataHosts = []host{"d1", "d2", "d3", "d4"}
	nodeHosts = slices.Concat(metaHosts, dataHosts)
	allHosts  = slices.Concat(nodeHosts, []host{clientHost, tierHost})
)

// kind is what a fault does. What an operator asks for counts as a fault too.
type kind string

const (
	kill        kind = "kill"
	stop        kind = "stop"
	crashAtStep kind = "crash at a failpoint"
	blackout    kind = "kill all"
	pause       kind = "pause"
	erase       kind = "erase a disk"
	replaceMeta kind = "replace a meta node"
	fill        kind = "fill a disk"
	isolate     kind = "isolate"
	split       kind = "split"
	oneWay      kind = "partition one way"
	tierErrors  kind = "tier errors"
	tierOutage  kind = "tier outage"
	scaleOut    kind = "scale out"
	scaleIn     kind = "scale in"
	rebalance   kind = "rebalance"
	cancelMove  kind = "cancel"
	failOver    kind = "fail over"
	compact     kind = "compact"
	checkpoint  kind = "checkpoint"
)

// kinds has each kind once. A deck has it and the extras.
var (
	kinds = []kind{
		kill, stop, crashAtStep, blackout, pause, erase, replaceMeta, fill, isolate, split, oneWay,
		tierErrors, tierOutage, scaleOut, scaleIn, rebalance, cancelMove, failOver, compact, checkpoint,
	}
	extras = []kind{kill, kill, crashAtStep, crashAtStep, pause, oneWay, scaleOut, scaleOut, scaleIn, rebalance, cancelMove}
)

// link is one direction between two hosts.
type link struct {
	from, to host
	// dialsOnly spares the connections that the other side has made.
	dialsOnly bool
}

// fault is one entry of a schedule.
type fault struct {
	kind kind
	// at counts from the start of its storm.
	at, lasts time.Duration
	// target is unused by the kinds that hit no single node.
	target host
	cuts   []link
	// seed makes the choices that depend on the state of the cluster.
	seed uint64
}

func (f fault) String() string {
	if f.cuts != nil {
		return fmt.Sprintf("%s %v for %v", f.kind, f.cuts, f.lasts)
	}
	return fmt.Sprintf("%s (%s, %v)", f.kind, f.target, f.lasts)
}

// weather says how dense a storm is.
type weather struct {
	length time.Duration
	// gap is the mean time between two faults, and longest the most that one lasts.
	gap, longest time.Duration
}

// dealer draws faults from a shuffled deck, so that every kind comes up early
// and often. It does no I/O, and reads no clock.
type dealer struct {
	random *rand.Rand
	kinds  []kind
	deck   []kind
}

func newDealer(seed uint64, kinds []kind) *dealer {
	return &dealer{random: rand.New(rand.NewPCG(seed, 1)), kinds: kinds}
}

// storm returns the next faults, in the order of their starts.
func (d *dealer) storm(w weather) (faults []fault) {
	for at := time.Duration(0); at < w.length; at += d.upTo(2 * w.gap) {
		f := d.draw()
		// Half of them are too short for a failover.
		f.at, f.lasts = at, d.upTo(pick(d.random, []time.Duration{w.longest / 5, w.longest}))
		faults = append(faults, f)
	}
	return faults
}

func (d *dealer) upTo(most time.Duration) time.Duration {
	return time.Duration(1+d.random.Int64N(most.Milliseconds())) * time.Millisecond
}

func (d *dealer) draw() fault {
	if len(d.deck) == 0 {
		// The extras lie under the rest.
		d.deck = slices.Concat(shuffled(d.random, d.kinds), shuffled(d.random, extras))
	}
	f := fault{kind: d.deck[0], seed: d.random.Uint64(), target: pick(d.random, dataHosts)}
	d.deck = d.deck[1:]
	switch f.kind {
	case kill, stop, pause, fill:
		f.target = pick(d.random, slices.Concat(nodeHosts, dataHosts))
	case replaceMeta:
		f.target = pick(d.random, metaHosts)
	case isolate:
		// Clients and the tier may still reach it, which is when a stale owner could do harm.
		victim := pick(d.random, nodeHosts)
		f.cuts = bothWays([]host{victim}, slices.Concat(nodeHosts, pick(d.random, [][]host{nil, {tierHost}, {tierHost}, {tierHost, clientHost}})))
	case split:
		hosts, few := shuffled(d.random, allHosts), 2+d.random.IntN(3)
		f.cuts = bothWays(hosts[:few], hosts[few:])
	case oneWay:
		f.cuts = d.oneWay()
	}
	return f
}

// oneWay makes a node deaf or mute to some hosts.
func (d *dealer) oneWay() (cuts []link) {
	victim, deaf, dialsOnly := pick(d.random, nodeHosts), d.random.IntN(2) == 0, d.random.IntN(2) == 0
	for _, other := range shuffled(d.random, allHosts)[:2+d.random.IntN(len(allHosts)-1)] {
		switch {
		case other == victim:
		case deaf:
			cuts = append(cuts, link{other, victim, dialsOnly})
		default:
			cuts = append(cuts, link{victim, other, dialsOnly})
		}
	}
	return cuts
}

func bothWays(these, those []host) (cuts []link) {
	for _, a := range these {
		for _, b := range those {
			// Clients and the tier share a namespace, and have nothing to say to each other.
			if a != b && (slices.Contains(nodeHosts, a) || slices.Contains(nodeHosts, b)) {
				cuts = append(cuts, link{from: a, to: b}, link{from: b, to: a})
			}
		}
	}
	return cuts
}

func pick[T any](random *rand.Rand, from []T) T { return from[random.IntN(len(from))] }

func shuffled[T any](random *rand.Rand, items []T) []T {
	items = slices.Clone(items)
	random.Shuffle(len(items), func(i, j int) { items[i], items[j] = items[j], items[i] })
	return items
}
