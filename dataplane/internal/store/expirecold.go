package store

import (
	"github.com/remudadb/remuda/dataplane/internal/hlog"
	"github.com/remudadb/remuda/dataplane/internal/index"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/record"
)

// coldSweep reclaims expired records that are on disk, at a read each.
// Compaction does that more cheaply, but goes by bytes: small keys that expire
// among large ones that stay could fill the index without ever starting it.
// So this runs only while the index is over half full.
type coldSweep struct {
	chainReader
	from      op.Position
	positions []op.Position
	heads     []hlog.Address
}

func (s *Store) runColdExpiry() {
	sweep := &coldSweep{chainReader: chainReader{store: s, scope: firstRecord}}
	for s.pause(10*s.limits.Tick, nil) {
		// Each batch is also a sample that says whether the next is worth its reads.
		for s.index.Bytes() > s.indexLimit()/2 && s.health.refusal() == op.OK && s.ctx.Err() == nil {
			if sweep.gather(); sweep.reclaim() <= len(sweep.heads)/8 {
				break
			}
		}
	}
}

// gather finds the next entries whose first records are on disk and have deadlines.
func (p *coldSweep) gather() {
	// steps bounds the search, which in many stores finds nothing.
	const steps = 16
	s := p.store
	p.positions, p.heads, p.from = p.positions[:0], p.heads[:0], p.from%op.End
	for step := 0; step < steps && p.more(); step++ {
		w := s.acquireSpare()
		for buckets := 0; buckets < bucketsPerStep && p.more(); {
			extent := s.index.ExtentAt(p.from)
			if extent.Entries == 0 {
				p.from = extent.End
				continue
			}
			if buckets, p.from = buckets+1, s.index.NextExpiring(p.from); p.from < extent.End {
				p.from = s.index.Walk(p.from, op.End, &w.cursors[0], func(c *index.Cursor) bool { return p.add(w, c) })
			}
		}
		w.release()
	}
}

func (p *coldSweep) more() bool { return p.from < op.End && len(p.heads) < fetchesAtOnce }

func (p *coldSweep) add(w *worker, c *index.Cursor) bool {
	if !p.more() {
		return false
	}
	if e := c.Entry(); e.Expires() && !w.memory.Holds(e.Address()) {
		p.positions, p.heads = append(p.positions, c.Position()), append(p.heads, e.Address())
	}
	return true
}

// reclaim reads what was gathered, and returns how many of its keys it deleted.
func (p *coldSweep) reclaim() (reclaimed int) {
	s := p.store
	p.read(s.ctx, p.heads, func(i int, f *fetch) bool {
		v := f.version()
		if f.err != nil || v.Live(s.tick()) {
			return true
		}
		result, err := s.persist(s.ctx, func(w *worker) outcome {
			c := w.latch(p.positions[i])
			defer c.Unlock()
			if c.Entry().Address() != v.address {
				return done
			}
			if result := w.beginWrite(c); result != done {
				return result
			}
			return w.replace(c, v, v.Key(), &change{kind: record.Tombstone})
		})
		reclaimed++
		return result == done && err == nil
	})
	return reclaimed
}
