package session

import (
	"sync"

	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/store"
	"github.com/remudadb/remuda/dataplane/internal/wake"
)

// maxHeralded is how many sessions are told of a commit at once.
const maxHeralded = 256

// herald passes commits on to the sessions that wait for nothing else. Every
// session that has written does, so a goroutine for each would add half again to
// the memory of its connection.
type herald struct {
	store *store.Store
	late  wake.Bell

	mu      sync.Mutex
	waiting []*session
}

// start runs the herald until the store ends.
func (h *herald) start(st *store.Store) {
	h.store, h.late = st, wake.NewBell()
	go h.run()
}

// add has a session hear once that a commit after seen is durable.
func (h *herald) add(s *session, seen op.Commit) {
	h.mu.Lock()
	h.waiting = append(h.waiting, s)
	h.mu.Unlock()
	if h.store.Durable() > seen {
		h.late.Ring()
	}
}

func (h *herald) run() {
	var due []*session
	places := make(chan struct{}, maxHeralded)
	for {
		mark := h.store.Advanced().Mark()
		h.mu.Lock()
		due, h.waiting = h.waiting, due[:0]
		h.mu.Unlock()
		for _, s := range due {
			// Any of them may block on its socket.
			places <- struct{}{}
			go func() {
				s.hear()
				<-places
			}()
		}
		clear(due)
		select {
		case <-h.store.Advanced().After(mark):
		case <-h.late:
		case <-h.store.Context().Done():
			return
		}
	}
}
