package client

import (
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/remudadb/remuda/dataplane/internal/fields"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/wire"
	"github.com/remudadb/remuda/metaraft/view"
)

// model is a cluster that follows docs/protocol.md as plainly as it can, and
// meets a random fault with many of the frames it receives.
type model struct {
	*stage
	mu     sync.Mutex
	rng    *rand.Rand
	keys   []string
	stores []*modelNode
	// moving finishes the move that the map already shows, if there is one.
	moving func()
	faults map[string]int
}

type modelNode struct {
	incarnation uint64
	commit      op.Commit
	data, saved map[string]string
	// serving has the keys that the node serves, and views those of each view.
	serving  map[string]bool
	views    map[view.Number][]string
	sessions []*modelSession
	points   map[op.SessionID]op.Point
}

type modelSession struct {
	id        op.SessionID
	peer      *peer
	next      op.Serial
	rejecting bool
	pending   []*modelOp
	// kept has the results that the client has not acknowledged.
	kept []*modelOp
}

type modelOp struct {
	op.Op
	serial op.Serial
	commit op.Commit
}

func newModel(t *testing.T, seed uint64, keys []string) *model {
	m := &model{rng: rand.New(rand.NewPCG(seed, 0)), keys: keys, faults: map[string]int{}}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.stage = newStage(t, 3, m.serve)
	for range m.nodes {
		m.stores = append(m.stores, &modelNode{
			incarnation: 1, commit: 1, data: map[string]string{}, saved: map[string]string{},
			serving: map[string]bool{}, views: map[view.Number][]string{}, points: map[op.SessionID]op.Point{},
		})
	}
	for _, key := range keys {
		owner := m.rng.IntN(len(m.stores))
		m.remap(owner, key)
		m.stores[owner].serving[key] = true
	}
	return m
}

func (m *model) remap(to int, key string) {
	m.move(to, key)
	for i, node := range m.published.Load().Nodes {
		m.stores[i].views[node.View.Number] = slices.DeleteFunc(slices.Clone(m.keys), func(key string) bool {
			return !node.View.Slots.Has(view.SlotOf([]byte(key)))
		})
	}
}

func (m *model) chance(percent int, fault string) bool {
	hit := m.rng.IntN(100) < percent
	if hit {
		m.faults[fault]++
	}
	return hit
}

func (m *model) serve(index int, p *peer) {
	var s *modelSession
	for {
		kind, body, err := p.read()
		if err != nil || kind == wire.TypeBye {
			return
		}
		m.mu.Lock()
		n := m.stores[index]
		switch {
		case kind == wire.TypeHello:
			s = m.hello(n, p, body)
		case s == nil:
			m.t.Errorf("frame type %d without a session", kind)
		case s.peer != p: // The connection has been replaced, or the node has crashed.
		case kind == wire.TypeSync:
			n.makeDurable(true)
		default:
			m.batch(n, s, body)
		}
		m.disturb(n, p)
		m.mu.Unlock()
	}
}

func (m *model) hello(n *modelNode, p *peer, body []byte) *modelSession {
	h, _ := wire.ParseHello(body)
	w := wire.Welcome{Journaled: true, Session: op.SessionID{Incarnation: n.incarnation}, Durable: n.commit - 1}
	var s *modelSession
	switch h.Session.Incarnation {
	case 0:
		w.Session.Counter = uint64(len(n.sessions) + 1)
		s = &modelSession{id: w.Session}
		n.sessions = append(n.sessions, s)
	case n.incarnation:
		s = n.sessions[h.Session.Counter-1]
		s.peer.hangUp()
		w.Outcome, w.Session, w.Point.Next = wire.Resumed, s.id, s.next
	default:
		w.Outcome, w.Point = wire.Recovered, n.points[h.Session]
	}
	p.send(w.Append(nil))
	if s != nil {
		s.peer = p
		results := slices.Clone(s.kept)
		for i, o := range results {
			if o.Status == op.Value && m.chance(50, "value not kept") {
				results[i] = &modelOp{op.Op{Status: op.Lost}, o.serial, o.commit}
			}
		}
		m.answer(s, results)
	}
	return s
}

func (m *model) batch(n *modelNode, s *modelSession, body []byte) {
	h, ops := parseOps(m.t, body)
	s.kept = slices.DeleteFunc(s.kept, func(o *modelOp) bool { return o.serial < h.Answered })
	if len(ops) == 0 || s.rejecting && h.First > s.next {
		return
	}
	if h.First != s.next {
		m.t.Errorf("a batch starts at %d, not %d", h.First, s.next)
	}
	keys := n.views[h.View]
	s.rejecting = slices.ContainsFunc(keys, func(key string) bool { return !n.serving[key] }) || m.chance(2, "view not known yet")
	if s.rejecting {
		m.faults["rejection"]++
		s.peer.reject(s.next)
		return
	}
	var results []*modelOp
	for i, parsed := range ops {
		if s.rejecting = i > 0 && m.chance(2, "rejection in mid-batch"); s.rejecting {
			s.peer.reject(s.next)
			break
		}
		o := &modelOp{Op: parsed, serial: s.next}
		s.next++
		if !slices.Contains(keys, string(o.Key)) {
			m.t.Errorf("key %s is not in view %d", o.Key, h.View)
		}
		if slices.ContainsFunc(s.pending, func(p *modelOp) bool { return p.Slot == o.Slot }) || m.chance(5, "pending") {
			s.pending = append(s.pending, o)
		} else {
			results = append(results, n.execute(s, o))
		}
	}
	m.answer(s, results)
	if len(s.pending) > 0 {
		m.workers.Go(func() {
			m.mu.Lock()
			defer m.mu.Unlock()
			if s.peer != nil {
				m.settle(n, s)
			}
		})
	}
}

func (m *model) settle(n *modelNode, s *modelSession) {
	for _, o := range s.pending {
		n.execute(s, o)
	}
	m.answer(s, s.pending)
	s.pending = nil
}

func (m *model) answer(s *modelSession, results []*modelOp) {
	if len(results) == 0 {
		return
	}
	if m.chance(3, "break before the reply") {
		s.peer.hangUp()
	}
	frame, commit := make([]byte, wire.RepliesPrefix), op.Commit(0)
	for _, o := range results {
		frame, commit = wire.AppendResult(wire.AppendSeek(frame, o.serial), &o.Op), max(commit, o.commit)
	}
	wire.PutReplies(frame, commit, 0)
	s.peer.send(frame)
}

func (n *modelNode) execute(s *modelSession, o *modelOp) *modelOp {
	apply(n.data, &o.Op)
	o.commit, s.kept = n.commit, append(s.kept, o)
	return o
}

// apply gives operations their meaning, for the nodes and for the checker.
func apply(data map[string]string, o *op.Op) {
	key := string(o.Key)
	value, found := data[key]
	hash, isHash := strings.CutPrefix(value, hashMark)
	anyType := o.Code == op.SetHash || o.Code == op.SetIfAbsent || o.Code == op.Delete
	switch {
	case found && !anyType && isHash != (o.Code > op.SetHash):
		o.Status = op.WrongType
	case o.Code >= op.SetHash:
		if data[key] = hashMark + string(applyToHash([]byte(hash), o)); data[key] == hashMark {
			delete(data, key)
		}
	case o.Code == op.Incr:
		sum, _ := strconv.ParseInt(value, 10, 64)
		o.Status, o.Int = op.Int, sum+o.Int
		data[key] = strconv.FormatInt(o.Int, 10)
	case o.Code == op.Append:
		data[key] += string(o.Value)
		o.Status, o.Int = op.Int, int64(len(data[key]))
	case o.Code == op.SetIfAbsent && found:
		o.Status = op.Mismatch
	case o.Code == op.SetIfAbsent:
		o.Status, data[key] = op.OK, string(o.Value)
	case !found:
		o.Status = op.NotFound
	case o.Code == op.Get:
		o.Status, o.Value = op.Value, []byte(value)
	default:
		o.Status = op.OK
		delete(data, key)
	}
}

// hashMark starts the values that are hashes.
const hashMark = "#"

// applyToHash returns what becomes of a hash, which is empty if there is none.
func applyToHash(hash []byte, o *op.Op) []byte {
	f, found := fields.Find(hash, o.Field)
	var replacement []byte
	switch sum, isInteger := f.Int(); {
	case o.Code == op.SetHash:
		o.Status = op.OK
		return o.Value
	case o.Code == op.GetHash && len(hash) > 0:
		o.Status, o.Value = op.Value, hash
		return hash
	case o.Code == op.SetField:
		if o.Status, replacement = op.Int, fields.Append(nil, o.Field, o.Value); !found {
			o.Int = 1
		}
	case o.Code == op.IncrField && found && !isInteger:
		o.Status = op.NotInteger
		return hash
	case o.Code == op.IncrField:
		o.Status, o.Int = op.Int, sum+o.Int
		replacement = fields.AppendCounter(nil, o.Field, o.Int)
	case !found:
		o.Status = op.NotFound
	case o.Code == op.GetField:
		o.Status, o.Value = op.Value, f.Text(new([20]byte))
		return hash
	default:
		o.Status = op.OK
	}
	return slices.Concat(hash[:f.Start], replacement, hash[f.End:])
}

// makeDurable commits. Unless it tells the clients, they learn of it late.
func (n *modelNode) makeDurable(tell bool) {
	n.saved = maps.Clone(n.data)
	for _, s := range n.sessions {
		point := op.Point{Next: s.next}
		for _, o := range s.pending {
			point.Exceptions = append(point.Exceptions, op.Exception{Serial: o.serial, Status: op.Pending})
		}
		for _, o := range s.kept {
			if o.Code.Writes() && o.Status.NoEffect() {
				point.Exceptions = append(point.Exceptions, op.Exception{Serial: o.serial, Status: o.Status})
			}
		}
		slices.SortFunc(point.Exceptions, func(a, b op.Exception) int { return int(a.Serial) - int(b.Serial) })
		if n.points[s.id] = point; tell {
			s.peer.durable(n.commit)
		}
	}
	n.commit++
}

func (n *modelNode) crash() {
	for _, s := range n.sessions {
		s.peer.hangUp()
		s.peer = nil
	}
	n.incarnation++
	n.data, n.sessions, n.commit = maps.Clone(n.saved), nil, 1
}

func (m *model) disturb(n *modelNode, p *peer) {
	if m.chance(15, "commit") {
		n.makeDurable(m.rng.IntN(2) == 0)
	}
	if m.chance(2, "break") {
		p.hangUp()
	}
	if m.chance(3, "crash") {
		m.stores[m.rng.IntN(len(m.stores))].crash()
	}
	if m.moving == nil && m.chance(4, "move") {
		m.beginMove()
	}
	if m.moving != nil && m.rng.IntN(3) == 0 {
		m.moving()
	}
}

// beginMove changes the map at once. The source serves on until the move ends.
func (m *model) beginMove() {
	key := m.keys[m.rng.IntN(len(m.keys))]
	from := slices.IndexFunc(m.stores, func(n *modelNode) bool { return n.serving[key] })
	to := (from + 1 + m.rng.IntN(len(m.stores)-1)) % len(m.stores)
	source, target := m.stores[from], m.stores[to]
	m.remap(to, key)
	m.moving = func() {
		if m.moving = nil; m.chance(20, "cancelled move") {
			m.remap(from, key)
			return
		}
		for _, s := range source.sessions {
			m.settle(source, s)
		}
		if value, found := source.data[key]; found {
			target.data[key] = value
		}
		delete(source.data, key)
		source.serving[key], target.serving[key] = false, true
		source.makeDurable(false)
		target.makeDurable(false)
	}
}

// durableState returns what would be left if every node crashed now.
func (m *model) durableState() map[string]string {
	m.mu.Lock()
	defer m.mu.Unlock()
	state := map[string]string{}
	for _, n := range m.stores {
		maps.Copy(state, n.saved)
	}
	return state
}
