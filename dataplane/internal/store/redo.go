package store

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/remudadb/remuda/dataplane/internal/checkpoint"
	"github.com/remudadb/remuda/dataplane/internal/hlog"
	"github.com/remudadb/remuda/dataplane/internal/index"
	"github.com/remudadb/remuda/dataplane/internal/item"
	"github.com/remudadb/remuda/dataplane/internal/journal"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/record"
)

// maxRedoers bounds the goroutines that redo the journal: each parses all of it.
const maxRedoers = 4

var errIndexFull = errors.New("the index is full")

// redoer applies stored items to the store. It reads no clock.
//
// A part may be newer than the first items that are redone over it. Such an
// item can meet a record that it was not made for; that does no harm, because
// the image that brought that record is further on, and is redone too.
type redoer struct {
	store *Store
	// durable is the part of the log that was on disk before this start.
	durable hlog.Extent
	// It takes the items in ranges whose hashes fall to its share.
	ranges        []checkpoint.Range
	share, shares uint32

	group [groupSize]item.Item
	// evicted holds the patches, as items, for records that recovery itself has
	// pushed out of memory. They are fetched together.
	evicted      map[op.Position][]byte
	evictedBytes int
}

// wants returns 1 if the redoer takes the items at p, or else 0. It does not
// branch on that, which can't be predicted.
func (r *redoer) wants(p op.Position) int {
	inRange := 0
	for _, span := range r.ranges {
		inRange |= int((uint64(p-span.To) &^ uint64(p-span.From)) >> 63)
	}
	share := (p.Hash()&0xffff ^ p.Hash()>>16) * r.shares >> 16
	return inRange & int(((share^r.share)-1)>>31)
}

// redo applies its share of runs, in order.
func (r *redoer) redo(ctx context.Context, runs []journal.Run) (err error) {
	const groupsPerStep = 64
	var items []byte
	var group []item.Item
	for len(runs) > 0 || len(items) > 0 || len(group) > 0 {
		result, stopped := r.store.persist(ctx, func(w *worker) (result outcome) {
			for step := 0; step < groupsPerStep && result == done && err == nil; step++ {
				if len(group) == 0 {
					group, items, runs, err = r.nextGroup(items, runs)
				}
				group, result = r.applyGroup(w, group)
			}
			return result
		})
		if err = errors.Join(err, stopped); err != nil {
			return err
		}
		if result == full {
			return errIndexFull
		}
		if int64(r.evictedBytes) > r.store.limits.PendingBytes/int64(r.shares) {
			if err := r.finish(ctx); err != nil {
				return err
			}
		}
	}
	return nil
}

func (r *redoer) nextGroup(items []byte, runs []journal.Run) ([]item.Item, []byte, []journal.Run, error) {
	n := 0
	for n < groupSize && (len(items) > 0 || len(runs) > 0) {
		if len(items) == 0 {
			items, runs = runs[0].Items, runs[1:]
			continue
		}
		it := &r.group[n]
		if item.ParseWord(items, it) {
			items, n = items[item.WordSize:], n+r.wants(it.Position)
			continue
		}
		var err error
		if items, err = item.Parse(items, it); err != nil {
			return nil, nil, nil, err
		}
		wanted := r.wants(it.Position)
		if it.Tag == item.Table {
			// Its first entries may be another part's by now, but its size still holds.
			wanted |= r.wants(it.Position | (1<<(32-it.Offset) - 1))
		}
		n += wanted
	}
	return r.group[:n], items, runs, nil
}

// applyGroup returns the items that it did not get to.
func (r *redoer) applyGroup(w *worker, group []item.Item) ([]item.Item, outcome) {
	x := r.store.index
	for i := range group {
		// The key's length is not known yet; this is right for the shortest ones.
		w.lines[i], w.touches[i] = x.Aim(&w.cursors[i], group[i].Position), touch{3*record.HeaderSize - 1, 8}
	}
	w.prefetchAimed(len(group))
	for i := range group {
		it, c := &group[i], &w.cursors[i]
		result := crowded
		if it.Tag == item.Table {
			if result = w.afterGrowth(x.Presize(it.Position, uint(it.Offset), it.Keys)); result == crowded {
				result = done
			}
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
		x.Put(c, it.Entry, it.Keys)
		return done
	}
	first := record.Record(it.Data)
	if a := c.Entry().Address(); len(first.Bytes()) == len(it.Data) && w.memory.Mutable(a) && first.Previous() < a &&
		record.HeaderOf(w.memory.At(a)).Size() == len(it.Data) {
		copy(w.memory.At(a), it.Data)
		w.install(c, a, it.Keys)
		return done
	}
	w.chain = w.chain[:0]
	for rec := range it.Records() {
		w.chain = append(w.chain, rec)
	}
	return w.relink(c, w.chain, w.chain[len(w.chain)-1].Previous(), it.Keys)
}

// patch changes the first record of a chain. If that has left memory, it is
// given as fetched, or else the patch is put off.
func (r *redoer) patch(w *worker, c *index.Cursor, it *item.Item, fetched record.Record) outcome {
	a := c.Entry().Address()
	switch {
	case a < r.durable.End:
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
	x, reader := r.store.index, &chainReader{store: r.store, scope: firstRecord}
	for positions := range slices.Chunk(slices.Collect(maps.Keys(r.evicted)), fetchesAtOnce) {
		heads := make([]hlog.Address, len(positions))
		w := r.store.acquireSpare()
		for i, p := range positions {
			x.Aim(&w.cursors[0], p)
			heads[i] = x.Lock(&w.cursors[0]).Address()
			w.cursors[0].Unlock()
		}
		w.release()
		reader.read(ctx, heads, func(i int, f *fetch) bool {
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
		c := &w.cursors[0]
		r.store.index.Aim(c, p)
		r.store.index.Lock(c)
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
		return errIndexFull
	}
	return err
}
