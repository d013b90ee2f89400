package client

import (
	"slices"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/metaraft/view"
)

// route says where a slot's operations go: the index of a lane, and in the
// lowest bit whether they are held there. It is small so that the table stays
// in cache.
type route uint16

const heldBit route = 1

func (s *Session) queueOf(slot view.Slot) *queue {
	r := s.routes[slot%view.Slots]
	l := s.lanes[r>>1]
	if r&heldBit != 0 {
		return &l.held
	}
	return &l.queued
}

// adopt starts to route by a newer map.
func (s *Session) adopt(m *edition) {
	s.routedBy = m
	for _, l := range s.lanes[1:] {
		node := m.Node(l.node.ID)
		if !l.gone() && (node == nil || node.Standing.Gone()) {
			l.retryAt = time.Time{}
		}
		if l.departed = node == nil; l.departed {
			continue
		}
		if node.Address != l.node.Address || node.Standing == view.Failed && !l.failed() {
			l.hangUp()
		}
		if node.Address != l.node.Address || node.View.Number != l.node.View.Number {
			l.retryAt, l.suspectMap = time.Time{}, false
		}
		l.node = node
	}
	for _, l := range s.lanes {
		s.shuffle(l)
	}
}

// routeTo returns the route to a node's queue, adding a lane if it has none.
func (s *Session) routeTo(node *view.Node) route {
	if node == nil {
		return 0
	}
	i := slices.IndexFunc(s.lanes, func(l *lane) bool { return l.node == node })
	if i < 0 {
		if i = s.vacancy(); i == len(s.lanes) {
			s.lanes = append(s.lanes, nil)
		}
		s.lanes[i] = &lane{node: node}
	}
	return route(i << 1)
}

// vacancy returns the index of a lane that nothing needs any more, or the next
// new index. So lanes do not pile up as nodes come and go.
func (s *Session) vacancy() int {
	for i, l := range s.lanes {
		if l.departed && l.empty() && !slices.ContainsFunc(s.routes[:], func(r route) bool { return int(r>>1) == i }) {
			l.hangUp()
			return i
		}
	}
	return len(s.lanes)
}

// shuffle hands the slots that l's node has lost to their owners, with their
// waiting operations in order. It must follow every change of the map, and
// every return of operations to the queue.
//
// A slot stays, held, while an operation on it may yet come back from the old
// owner, by rejection or replay: that one would then run after later ones.
func (s *Session) shuffle(l *lane) {
	index := slices.Index(s.lanes, l)
	if index < 0 {
		return
	}
	here := route(index << 1)
	var lost view.SlotSet
	for slot := range view.Slot(view.Slots) {
		if s.routes[slot]&^heldBit != here {
			continue
		}
		s.routes[slot] = here
		if l.node == nil || l.departed || !l.node.View.Slots.Has(slot) {
			lost.Add(slot)
		}
	}
	l.fence = 0
	if lost.Len() == 0 && len(l.held) == 0 {
		return
	}

	var pinned view.SlotSet
	pinned, l.fence = l.unsettled(&lost)
	for slot := range view.Slot(view.Slots) {
		if pinned.Has(slot) {
			s.routes[slot] = here | heldBit
		} else if lost.Has(slot) {
			s.routes[slot] = s.routeTo(s.routedBy.Owner(slot))
		}
	}

	waiting := slices.Concat(l.queued, l.held)
	l.queued, l.held = nil, nil
	for _, b := range waiting {
		for i := range b.entries {
			s.arena.requeue(s.queueOf(b.slot(i)), b, i)
		}
		s.arena.free(b)
	}
}

// unsettled returns those of the slots that have a sent operation which may
// have to be sent again, and the serial after the last such operation.
func (l *lane) unsettled(slots *view.SlotSet) (found view.SlotSet, end op.Serial) {
	for _, b := range slices.Concat(l.kept, l.flying) {
		replayable := !l.commitsOff && b.commit > l.durable
		for i := range b.entries {
			if e := &b.entries[i]; e.status != op.Pending && (!replayable || !e.wrote()) {
				continue
			}
			if slot := b.slot(i); slots.Has(slot) {
				found.Add(slot)
				end = b.first + op.Serial(i) + 1
			}
		}
	}
	return found, end
}
