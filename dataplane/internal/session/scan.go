package session

import (
	"github.com/remudadb/remuda/dataplane/internal/glob"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/store"
	"github.com/remudadb/remuda/dataplane/internal/wire"
	"github.com/remudadb/remuda/metaraft/view"
)

const (
	// pageSize is where a scan's page is cut, and matchWork bounds the glob's steps for one.
	pageSize  = 256 << 10
	matchWork = 1 << 26
)

var rejectedScan = wire.AppendNumber(nil, wire.TypeRejected, op.Serial(0))

// scan answers a Scan frame with one page.
func (c *conn) scan(b *backend, served *served, body []byte) error {
	request, err := wire.ParseScan(body)
	if err != nil {
		return err
	}
	if slots := view.SlotRange(request.From.Slot(), (request.To - 1).Slot()); !served.accepts(request.View) || !served.own.Slots.Covers(&slots) {
		c.write(rejectedScan)
		return nil
	}
	if request.To, err = b.Store.AwaitReadable(c.ctx, request.From, request.To); err != nil {
		return err
	}
	// Until the page is built, it may turn out to end with the largest value.
	gate, weight := b.quota.bulk, 2*pageSize+op.MaxValue
	if err := gate.Enter(c.ctx, weight); err != nil {
		return err
	}
	defer func() { gate.Leave(weight) }()
	page, work := b.Pool.Get(2 * pageSize)[:wire.PagePrefix], 0
	defer func() { b.Pool.Put(page) }()
	next, err := b.Store.Scan(c.ctx, request.From, request.To, func(found store.Found) bool {
		key, value, deadline := found.Key, found.Value, found.Deadline
		if work += len(key) * len(request.Glob); len(request.Glob) == 0 || glob.Match(request.Glob, key) {
			if !request.Values {
				value = nil
			}
			page = b.Pool.Grow(page, wire.MaxItemOverhead+len(key)+len(value))
			page = wire.Item{Key: key, Value: value, Deadline: deadline, IsHash: found.IsHash}.Append(page)
		}
		return len(page) < pageSize && work < matchWork
	})
	if spare := weight - cap(page); spare > 0 {
		gate.Leave(spare)
		weight -= spare
	}
	if err == nil && b.AckDurable {
		err = b.Store.AwaitDurable(c.ctx, b.Store.Latest())
	}
	if err != nil {
		return &wire.Error{Message: err.Error()}
	}
	// A slot that was lost meanwhile may have been dropped under the scan.
	if !b.Store.Serves(request.View) {
		c.write(rejectedScan)
		return nil
	}
	wire.PutPage(page, next)
	c.write(page)
	return nil
}
