package client

import (
	"time"

	"github.com/remudadb/remuda/dataplane/internal/wire"
	"github.com/remudadb/remuda/metaraft/view"
)

// gone reports whether the lane's node may have been switched off for good. Any
// other member can then tell how the node's sessions ended.
func (l *lane) gone() bool {
	return l.departed || l.node != nil && l.node.Standing.Gone()
}

// failed reports whether the lane's node has been failed over. It is then never
// spoken to: it may not know, and another node may listen at its address.
func (l *lane) failed() bool { return l.node != nil && l.node.Standing == view.Failed }

func (l *lane) slotless() bool { return l.departed || l.node.View.Slots == view.SlotSet{} }

// nextAddress returns where to say Hello. Once a node that is gone has failed us,
// the members take turns. A retired node keeps its own, since it alone knows a
// session that began after it retired.
func (l *lane) nextAddress(m *view.Map) string {
	if !l.failed() && (!l.gone() || !l.atStake() || l.failures == 0) {
		l.detours = 0
		return l.node.Address
	}
	var addresses []string
	for i := range m.Nodes {
		if member := &m.Nodes[i]; !member.Standing.Gone() {
			addresses = append(addresses, member.Address)
		}
	}
	if !l.failed() || len(addresses) == 0 {
		addresses = append(addresses, l.node.Address)
	}
	l.detours++
	return addresses[(l.detours-1)%len(addresses)]
}

// silenceLimit is how long a lane's link may keep us waiting before it is replaced.
func (s *Session) silenceLimit(l *lane) time.Duration {
	switch limit := s.retryTimeout / 2; {
	case l.detour:
		return min(limit, attemptTimeout)
	case l.gone():
		return min(limit, goneTimeout)
	default:
		return limit
	}
}

// onLastWord takes the Welcome that another member gives for a node that is gone.
// Its incarnation and commit mean nothing, and no new session follows.
func (s *Session) onLastWord(l *lane, w *wire.Welcome) error {
	if w.Outcome != wire.Recovered && w.Outcome != wire.Expired {
		return errOutOfTurn
	}
	l.hangUp()
	l.patience = patience{}
	s.conclude(l, w)
	return nil
}

// part ends the session on a node that has no slots and owes us nothing, so that
// Close does not wait for a node that may be off by then.
func (s *Session) part(l *lane) {
	if l.open {
		l.link.write(wire.AppendEmpty(s.control[:0], wire.TypeBye))
		// Closing at once could reset the connection before the node reads the word.
		time.AfterFunc(byeTimeout, l.link.close)
		l.link, l.ledger = nil, ledger{}
	}
	l.hangUp()
}

// closeIfGone breaks a connection to a slow node once that is gone, unless it has answered by then.
func (a *atlas) closeIfGone(c *conn, id view.NodeID, answered <-chan struct{}) {
	for {
		m := a.current.Load()
		if node := m.Node(id); node == nil || node.Standing.Gone() {
			c.close()
			return
		}
		a.worry()
		select {
		case <-answered:
			return
		case <-m.superseded:
		case <-time.After(worryTime):
		}
	}
}
