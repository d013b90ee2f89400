package client

import (
	"context"
	"iter"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/wake"
	"github.com/remudadb/remuda/dataplane/internal/wire"
	"github.com/remudadb/remuda/metaraft/view"
)

// ScanOptions says what a scan returns.
type ScanOptions struct {
	// Match is a Redis glob pattern that keys must match, or empty for all keys.
	Match string
	// Values asks for the values of strings and the fields of hashes too.
	Values bool
}

// Item is one key that a scan found. The caller may keep its slices.
type Item struct {
	Key, Value []byte
	// A hash has Fields in place of a Value.
	IsHash bool
	Fields []Field
	// Deadline is when the key expires on the nodes' clock, or zero for never.
	Deadline time.Time
}

// Scan yields the keys of the whole cluster, in order of slot and hash. A key
// that is present throughout comes exactly once, also if nodes restart or slots
// move meanwhile. An error ends the scan.
func (c *Client) Scan(ctx context.Context, opts ScanOptions) iter.Seq2[Item, error] {
	return func(yield func(Item, error) bool) {
		if len(opts.Match) > wire.MaxGlob {
			yield(Item{}, errGlobTooLarge)
			return
		}
		ctx, cancel, detach := c.bind(ctx)
		defer detach()
		defer cancel(nil) // This closes the connections.
		s := scanner{
			client:  c,
			request: wire.Scan{Values: opts.Values, Glob: []byte(opts.Match)},
			conns:   make(map[string]*conn),
		}
		for s.request.From < op.End {
			items, err := s.nextPage(ctx)
			if err != nil {
				yield(Item{}, err)
				return
			}
			for _, item := range items {
				if !yield(item, nil) {
					return
				}
			}
		}
	}
}

// scanner needs no state on the nodes: its position means the same on all.
type scanner struct {
	client  *Client
	request wire.Scan
	conns   map[string]*conn
}

func (s *scanner) nextPage(ctx context.Context) ([]Item, error) {
	start := time.Now()
	for failures := 1; ctx.Err() == nil; failures++ {
		m := s.client.atlas.current.Load()
		node := m.Owner(s.request.From.Slot())
		items, err := s.ask(ctx, node)
		if err == nil {
			return items, nil
		}
		left := s.client.retryTimeout - time.Since(start)
		if ctx.Err() == nil && (permanent(err) || left <= 0) {
			return nil, because(ErrUnavailable, blame(node, err))
		}
		first := ""
		if node != nil && s.conns[node.Address] != nil {
			first = node.Address
		}
		limited, cancel := context.WithTimeout(ctx, left)
		if s.client.atlas.refresh(limited, m, first); s.client.Map() == m.Map {
			_ = wake.Sleep(limited, backoff(failures)) // The loop looks at ctx.
		}
		cancel()
	}
	return nil, context.Cause(ctx)
}

// ask gets one page from the owner of the present position, and moves past it.
func (s *scanner) ask(ctx context.Context, node *view.Node) (items []Item, err error) {
	if node == nil {
		return nil, errNoOwner
	}
	if node.Standing == view.Failed {
		return nil, errFailedOver
	}
	c := s.conns[node.Address]
	if c == nil {
		if c, err = connect(ctx, s.client.atlas.credentials, node.Address); err != nil {
			return nil, err
		}
		s.conns[node.Address] = c
	}
	end := s.request.From.Slot()
	for end < view.Slots && node.View.Slots.Has(end) {
		end++
	}
	s.request.View, s.request.To = node.View.Number, op.PositionOf(end, 0)

	answered := make(chan struct{})
	watch := time.AfterFunc(worryTime, func() { s.client.atlas.closeIfGone(c, node.ID, answered) })
	answer, err := c.ask(s.request.Append(nil), s.client.retryTimeout/2)
	watch.Stop()
	close(answered)
	if err == nil {
		if answer.kind == wire.TypeRejected {
			return nil, errRejected
		}
		items, err = s.turnPage(answer)
	}
	if err != nil {
		c.close()
		delete(s.conns, node.Address)
	}
	return items, err
}

// turnPage takes a page whole or not at all, so that asking again repeats no key.
func (s *scanner) turnPage(f frame) ([]Item, error) {
	next, rest, err := wire.ParsePage(f.body)
	if f.kind != wire.TypePage || err != nil || next <= s.request.From || next > s.request.To {
		return nil, errOutOfTurn
	}
	var items []Item
	for len(rest) > 0 {
		var item wire.Item
		if item, rest, err = wire.ParseItem(rest); err != nil {
			return nil, err
		}
		found := Item{Key: item.Key, IsHash: item.IsHash, Deadline: timeOf(item.Deadline)}
		if item.IsHash {
			found.Fields = decodeHash(item.Value)
		} else {
			found.Value = item.Value
		}
		items = append(items, found)
	}
	s.request.From = next
	return items, nil
}
