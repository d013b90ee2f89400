package store

import "errors"

// Reserve sets memory aside for a connection, or gives it back if negative. It
// fails if the index has taken what is needed, beyond a small allotment.
func (s *Store) Reserve(bytes int) bool {
	s.reservedMu.Lock()
	defer s.reservedMu.Unlock()
	reserved := s.reserved + int64(bytes)
	beyond := max(reserved-s.limits.Buffers/2, 0)
	if bytes > 0 && beyond > 0 && s.index.Bytes() > s.indexLimit()-beyond {
		return false
	}
	s.reserved = reserved
	s.index.SetLimit(s.indexLimit() - beyond)
	s.config.Budget.Charge(bytes)
	return true
}

// unreserved returns how much the index could still grow.
func (s *Store) unreserved() int64 {
	s.reservedMu.Lock()
	defer s.reservedMu.Unlock()
	return s.indexLimit() - max(s.reserved-s.limits.Buffers/2, 0) - s.index.Bytes()
}

func (s *Store) indexLimit() int64 {
	return s.config.Budget.Total() - int64(s.limits.Geometry.Floor()) - s.limits.Buffers
}

// runEviction keeps the log within its share of memory.
func (s *Store) runEviction() {
	for s.pause(s.limits.Tick, s.config.Budget.Shrunk) {
		for more := true; more && s.ctx.Err() == nil && !s.health.full(); {
			var err error
			if more, err = s.log.Evict(); err == nil && s.log.Exhausted() {
				err = errors.New("the log has used up its addresses: move the node's slots to a new node")
			}
			if s.report(logWrites, err); err != nil {
				more = false
				s.pause(s.limits.Tick, nil)
			}
		}
	}
}

// runTidying gives back the memory of index segments that were replaced.
func (s *Store) runTidying() {
	for {
		select {
		case <-s.ctx.Done():
			return
		case <-s.index.Untidy:
		}
		for more := true; more; {
			w := s.acquireSpare()
			more = s.index.Tidy()
			w.release()
			s.epochs.Wait()
			s.room.Broadcast()
		}
	}
}
