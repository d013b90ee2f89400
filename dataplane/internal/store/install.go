package store

import (
	"context"
	"errors"
	"slices"

	"github.com/remudadb/remuda/dataplane/internal/index"
	"github.com/remudadb/remuda/dataplane/internal/item"
	"github.com/remudadb/remuda/dataplane/internal/mem"
	"github.com/remudadb/remuda/dataplane/internal/op"
)

// Install takes in items that an Exporter made at the given time, and returns
// how many keys were new. If in is nil, they replace what is there, but only in
// slots that the store does not serve.
func (s *Store) Install(ctx context.Context, in *Incoming, items []byte, now op.Time) (keys int, err error) {
	// What the source has seen expired must be expired here too, also after a crash.
	if raise(&s.clock, int64(now)); int64(now) > s.commits.clock.Load() {
		s.commits.need(s.order.open())
	}
	s.noteMigration()
	s.received.bytes.Add(int64(len(items)))
	defer func() { s.received.keys.Add(int64(keys)) }()
	var buffer [groupSize]item.Item
	for len(items) > 0 {
		group := buffer[:0]
		for len(group) < groupSize && len(items) > 0 {
			group = group[:len(group)+1]
			if items, err = s.parseExported(items, &group[len(group)-1]); err != nil {
				return keys, err
			}
		}
		result, stopped := s.persist(ctx, func(w *worker) (result outcome) {
			served := func(it item.Item) bool { return w.ownership.Slots.Has(it.Position.Slot()) }
			if in != nil && w.ownership.Incoming != in || in == nil && slices.ContainsFunc(group, served) {
				err = errNotIncoming
				return done
			}
			for i := range group {
				w.lines[i] = s.index.Aim(&w.cursors[i], group[i].Position)
			}
			mem.Prefetch(w.lines[:len(group)])
			for i := 0; len(group) > 0 && result == done; i++ {
				var added int
				if added, result = w.receive(&w.cursors[i], &group[0], in); result == done {
					keys, group = keys+added, group[1:]
				}
			}
			return result
		})
		switch {
		case err != nil || stopped != nil:
			return keys, errors.Join(err, stopped)
		case result == full:
			return keys, ErrIndexFull
		case result != done:
			return keys, s.refusedAs("records can't be installed")
		}
	}
	return keys, nil
}

// parseExported is item.Parse for the items that an Exporter makes. Others would
// name a log that is out of reach, or be taken for records.
func (s *Store) parseExported(b []byte, it *item.Item) ([]byte, error) {
	rest, err := item.Parse(b, it)
	if err != nil {
		return nil, err
	}
	switch it.Tag {
	case item.Table:
		if it.Offset > maxTableDepth {
			err = item.ErrMalformed
		}
	case item.Cold, item.Records, item.Remove:
		if it.Position.Hash() == 0 || linked(it) && (s.pages == nil || it.Rest() == 0) {
			err = item.ErrMalformed
		} else if it.Tag == item.Cold {
			s.received.references.Add(1)
			s.received.referenceBytes.Add(int64(len(b) - len(rest)))
		}
	default:
		err = item.ErrMalformed
	}
	return rest, err
}

// linked reports whether an exported image leads to records in the shared tier.
func linked(it *item.Item) bool { return it.Tag == item.Cold || it.Entry.Chained() }

// receive installs one item, as one image in the journal, unless it comes too late.
func (w *worker) receive(c *index.Cursor, it *item.Item, in *Incoming) (keys int, result outcome) {
	x := w.store.index
	if it.Tag == item.Table {
		if in.covers(it.Position.Slot()) {
			result = w.presize(it)
		}
		return 0, result
	}
	for result = crowded; result == crowded; {
		switch held := x.Lock(c) != 0; {
		case in != nil && (held || !in.lacks(it.Position)):
			result = done
		case !x.HasRoom(c):
			c.Unlock()
			result = w.grow(c)
			continue
		default:
			if result = w.beginWrite(c); result == done {
				keys, result = w.installImage(c, it)
			}
		}
		c.Unlock()
	}
	return keys, result
}

func (w *worker) installImage(c *index.Cursor, it *item.Item) (keys int, _ outcome) {
	if it.Tag == item.Cold {
		w.store.index.Put(c, it.Entry, it.Keys)
		w.journalImage(c)
		return it.Keys, done
	}
	if w.chain = slices.AppendSeq(w.chain[:0], it.Records()); linked(it) {
		return it.Keys, w.relink(c, w.chain, it.Rest(), it.Keys)
	}
	return len(w.chain), w.relink(c, w.chain, 0, len(w.chain))
}
