package migrate

import (
	"context"
	"errors"
	"fmt"
	"net"
	"runtime"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/failpoint"
	"github.com/remudadb/remuda/dataplane/internal/frame"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/store"
	"github.com/remudadb/remuda/dataplane/internal/wake"
	"github.com/remudadb/remuda/metaraft/view"
)

const (
	// pageSize is where an answer is cut. With what may follow, it fits a buffer of twice that.
	pageSize = 256 << 10
	// maxPeers bounds the connections being served, and so their memory.
	maxPeers = 4 * (streams + pullers)
	// catchUp is how long a request waits for this node to reach the state that it needs.
	catchUp = 5 * time.Second
)

var errBadRequest = errors.New("the request is malformed, or is meant for another node")

// Serve answers peers until the listener is closed.
func (n *Node) Serve(l net.Listener) error {
	defer context.AfterFunc(n.ctx, func() { _ = l.Close() })()
	places := make(chan struct{}, maxPeers)
	for {
		conn, err := l.Accept()
		if err != nil {
			// Any other error is most likely a lack of file descriptors, which passes.
			if errors.Is(err, net.ErrClosed) || wake.Sleep(n.ctx, lastPause) != nil {
				return nil
			}
			continue
		}
		n.mu.Lock()
		if n.store != nil && n.ctx.Err() == nil && len(places) < cap(places) {
			places <- struct{}{}
			n.running.Go(func() {
				n.serve(conn)
				<-places
			})
		} else {
			_ = conn.Close()
		}
		n.mu.Unlock()
	}
}

func (n *Node) serve(conn net.Conn) {
	defer func() { _ = conn.Close() }()
	defer context.AfterFunc(n.ctx, func() { _ = conn.Close() })()
	var f frame.Frame
	defer func() { n.pool.Put(f.Buffer) }()
	exporter, pace := n.store.NewExporter(pageSize), newPace(n.reading())
	for err := conn.SetDeadline(time.Now().Add(callTimeout)); err == nil; {
		if f, err = readFrame(conn, n.pool, f.Buffer, maxRequest); err != nil || f.Kind != frame.PeerRequest {
			return
		}
		exporter.Page = n.pool.Get(2 * pageSize)[:answerPrefix]
		header := frame.Header{Kind: frame.PeerAnswer, Number: f.Number}
		number, failure := n.answer(&f, exporter, pace)
		if failure != nil {
			if header.Index = uint32(notNow); errors.Is(failure, store.ErrIndexFull) {
				header.Index = uint32(never)
			}
			exporter.Page = fmt.Appendf(exporter.Page[:answerPrefix], "%.1000s", failure)
		}
		// Read last, so that whatever was left out as expired is so by this time.
		le.PutUint64(exporter.Page[frame.HeaderSize:], uint64(n.store.Now()))
		le.PutUint64(exporter.Page[frame.HeaderSize+8:], number)
		if err = conn.SetDeadline(time.Now().Add(callTimeout)); err == nil {
			_, err = conn.Write(frame.Seal(exporter.Page, header))
		}
		n.pool.Put(exporter.Page)
	}
}

func (n *Node) answer(f *frame.Frame, exporter *store.Exporter, pace *pace) (uint64, error) {
	self := n.config.Self
	if len(f.Body) < 1+len(self)+8 || int(f.Body[0]) != len(self) || view.NodeID(f.Body[1:][:len(self)]) != self {
		return 0, errBadRequest
	}
	var arguments []op.Position
	for b := f.Body[1+len(self):]; len(b) >= 8; b = b[8:] {
		arguments = append(arguments, op.Position(le.Uint64(b)))
	}
	id, kind := view.MigrationID(f.Number), request(f.Index)
	if kind == prepareRequest {
		return 0, n.prepared(id, uint64(arguments[0]))
	}
	s, r, err := n.await(id, state.exports)
	if err != nil {
		return 0, err
	}
	failpoint.Hit("source-migrate")
	var hot []op.Position
	switch slots := &s.migration.Slots; {
	case kind == hotRequest:
		hot = r.sampler.Hot()
	case kind == pullRequest && within(slots, arguments):
	case kind == streamRequest && len(arguments) == 3 && within(slots, []op.Position{arguments[0], arguments[1] - 1}):
	default:
		return 0, errBadRequest
	}
	if exporter.UseRecords(); s.migration.Indirect {
		exporter.UseIndirection(s.migration.Reach)
	}
	number, err := export(n.ctx, exporter, kind, arguments, hot)
	if kind == streamRequest && arguments[2] == 0 {
		// GOMAXPROCS heeds a container's quota.
		if rest := pace.rest(n.reading(), len(exporter.Page), min(runtime.NumCPU(), runtime.GOMAXPROCS(0))); rest > 0 {
			_ = wake.Sleep(n.ctx, rest)
		}
	}
	return number, err
}

// export fills the exporter's page for a request that is well formed, and returns the answer's number.
func export(ctx context.Context, exporter *store.Exporter, kind request, arguments, hot []op.Position) (uint64, error) {
	switch kind {
	case streamRequest:
		next, err := exporter.Range(ctx, arguments[0], arguments[1])
		return uint64(next), err
	case hotRequest:
		arguments = hot[min(uint64(arguments[0]), uint64(len(hot))):]
	default:
	}
	taken, err := exporter.At(ctx, arguments)
	return uint64(taken), err
}

func within(slots *view.SlotSet, positions []op.Position) bool {
	for _, p := range positions {
		if p >= op.End || !slots.Has(p.Slot()) {
			return false
		}
	}
	return true
}

func (n *Node) prepared(id view.MigrationID, keys uint64) error {
	if _, _, err := n.await(id, state.ready); err != nil {
		return err
	}
	failpoint.Hit("target-prepared")
	ctx, cancel := context.WithTimeout(n.ctx, catchUp)
	defer cancel()
	n.store.HoldCheckpoints(n.ctx, quietTime)
	err := n.store.Admits(ctx, keys)
	if errors.Is(err, store.ErrIndexFull) {
		err = fmt.Errorf("%w: %d more keys need a larger --memory", err, keys)
	}
	return err
}

// await returns the node's state once it is as a request needs it. The peer may
// have heard from the meta nodes a moment sooner.
func (n *Node) await(id view.MigrationID, holds func(state) bool) (s state, r *run, err error) {
	reached := func() bool {
		n.mu.Lock()
		defer n.mu.Unlock()
		s, r = n.state, n.run
		return s.migration.ID == id && holds(s)
	}
	if reached() {
		return s, r, nil
	}
	n.config.Meta.Refresh()
	ctx, cancel := context.WithTimeout(n.ctx, catchUp)
	defer cancel()
	if n.changed.Until(ctx, reached) != nil {
		err = fmt.Errorf("it is not at that point of migration %d", id)
	}
	return s, r, err
}
