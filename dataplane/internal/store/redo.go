package store

import (
	"context"
	"maps"
	"slices"

	"github.com/remudadb/remuda/dataplane/internal/hlog"
	"github.com/remudadb/remuda/dataplane/internal/index"
	"github.com/remudadb/remuda/dataplane/internal/item"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/record"
)

// redoer applies stored items to the store. It reads no clock.
//
// A part may be newer than the first items that are redone over it. Such an
// item can meet a record that it was not made for; that does no harm, because
// the image that brought that record is further on, and is redone too.
type redoer struct {
	store *Store
	// durable is the part of the log that was on disk before this start.
	durable hlog.Extent
	// It takes every shares-th stretch, from share on.
	share, shares int

	group [groupSize]item.Item
	// evicted holds the patches, as items, for records that recovery itself has
	// pushed out of memory. They are fetched together.
	evicted      map[op.Position][]byte
	evictedBytes int
}

// redo applies its share of an agenda, in order.
func (r *redoer) redo(ctx context.Context, a *agenda) error {
	const groupsPerStep = 64
	var lines []byte
	var group []item.Item
	for stretch := r.share; stretch < stretches || len(lines) > 0 || len(group) > 0; {
		result, err := r.store.persist(ctx, func(w *worker) (result outcome) {
			for step := 0; step < groupsPerStep && result == done; step++ {
				if n := 0; len(group) == 0 {
					for n < groupSize && (len(lines) > 0 || stretch < stretches) {
						if len(lines) == 0 {
							lines, stretch = a.stretch(stretch), stretch+r.shares
							continue
						}
						a.parse(lines, &r.group[n])
						lines, n = lines[lineSize:], n+1
					}
					group = r.group[:n]
				}
				if len(group) == 0 {
					break
				}
				group, result = r.applyGroup(w, group)
			}
			return result
		})
		if err == nil && result == full {
			err = ErrIndexFull
		}
		if err == nil && int64(r.evictedBytes*r.shares) > r.store.limits.PendingBytes {
			err = r.finish(ctx)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// applyGroup returns the items that it did not get to.
func (r *redoer) applyGroup(w *worker, group []item.Item) ([]item.Item, outcome) {
	x := r.store.index
	for i := range group {
		// The key's length is not known yet; this is right for the shortest ones.
		w.positions[i], w.touches[i] = group[i].Position, touch{3*record.HeaderSize - 1, 8}
	}
	w.prefetchAt(w.positions[:len(group)], writing)
	for i := range group {
		it, c := &group[i], &w.cursors[i]
		result := crowded
		if it.Tag == item.Table {
			result = w.presize(it)
		}
		for result == crowded {
			x.Lock(c)
			result = r.apply(w, c, it)
			if c.Unlock(); result == crowded {
				result = w.grow(c)
			}
		}
		if result != done {
			return group[i:], result
		}
	}
	return nil, done
}

func (r *redoer) apply(w *worker, c *index.Cursor, it *item.Item) outcome {
	if it.Tag == item.Word || it.Tag == item.Patch {
		return r.patch(w, c, it, nil)
	}
	x := r.store.index
	if it.Tag != item.Remove && !x.HasRoom(c) {
		return crowded
	}
	if len(r.evicted) > 0 {
		delete(r.evicted, it.Position)
	}
	if it.Tag != item.Records {
		if x.Put(c, it.Entry, it.Keys); it.Entry == index.Vacant {
			r.store.vacancies[it.Position.Slot()].Store(true)
		}
		return done
	}
	first := record.Record(it.Data)
	if a := c.Entry().Address(); len(first.Bytes()) == len(it.Data) && w.memory.Mutable(a) && w.below(first.Previous(), a) &&
		record.HeaderOf(w.memory.At(a)).Size() == len(it.Data) {
		copy(w.memory.At(a), it.Data)
		w.install(c, a, it.Keys)
		return done
	}
	w.chain = slices.AppendSeq(w.chain[:0], it.Records())
	return w.relink(c, w.chain, w.chain[len(w.chain)-1].Previous(), it.Keys)
}

// patch changes the first record of a chain. If that has left memory, it is
// given as fetched, or else the patch is put off.
func (r *redoer) patch(w *worker, c *index.Cursor, it *item.Item, fetched record.Record) outcome {
	a := c.Entry().Address()
	switch {
	case a.Log() != r.durable.End.Log() || a < r.durable.End:
		// There is no record, or one that was flushed after its last change.
		return done
	case w.memory.Holds(a):
		fetched = w.memory.At(a)
	case fetched == nil:
		r.putOff(it)
		return done
	}
	h, valueLen := fetched.Header(), it.ValueLen
	if it.Tag == item.Word {
		valueLen = max(h.ValueLen(), it.Offset+len(it.Data))
	}
	if valueLen != h.ValueLen() && h.WithValueLen(valueLen).Size() != h.Size() {
		return done
	}
	if !w.memory.Mutable(a) {
		if result := w.relink(c, append(w.chain[:0], fetched), fetched.Previous(), w.store.index.Keys(c)); result != done {
			return result
		}
		fetched = w.memory.At(c.Entry().Address())
	}
	fetched.Patch(valueLen, it.Offset, it.Data)
	return done
}

func (r *redoer) putOff(it *item.Item) {
	if r.evicted == nil {
		r.evicted = map[op.Position][]byte{}
	}
	patches := r.evicted[it.Position]
	if it.Tag == item.Word {
		var word [item.WordSize]byte
		item.PutWord(&word, it.Position, uint8(it.Offset), le.Uint64(it.Data))
		patches = append(patches, word[:]...)
	} else {
		patches = item.AppendPatch(patches, it.Position, it.ValueLen, it.Offset, it.Data)
	}
	r.evicted[it.Position] = patches
	r.evictedBytes += 2*item.MaxOverhead + len(it.Data)
}

// finish applies the patches that were put off.
func (r *redoer) finish(ctx context.Context) (err error) {
	if len(r.evicted) == 0 {
		r.evictedBytes = 0
		return nil
	}
	reader := &chainReader{store: r.store, scope: firstRecord}
	for positions := range slices.Chunk(slices.Collect(maps.Keys(r.evicted)), fetchesAtOnce) {
		reader.read(ctx, reader.coldParts(positions), func(i int, f *fetch) bool {
			if err = f.err; err == nil {
				err = r.patchFetched(ctx, positions[i], f)
			}
			return err == nil
		})
		if err != nil {
			break
		}
	}
	r.evictedBytes = 0
	return err
}

func (r *redoer) patchFetched(ctx context.Context, p op.Position, f *fetch) error {
	patches := r.evicted[p]
	delete(r.evicted, p)
	result, err := r.store.persist(ctx, func(w *worker) outcome {
		c := w.latch(p)
		defer c.Unlock()
		// Only the first patch that applies can stall, so none is applied twice.
		var it item.Item
		for b := patches; len(b) > 0; {
			b, _ = item.Parse(b, &it)
			if result := r.patch(w, c, &it, f.records[0]); result != done {
				return result
			}
		}
		return done
	})
	if result == full {
		return ErrIndexFull
	}
	return err
}
