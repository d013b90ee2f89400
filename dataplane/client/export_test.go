package client

import "slices"

// Commits reports whether every node that the session has reached has commits on.
func (s *Session) Commits() bool {
	return !slices.ContainsFunc(s.lanes, func(l *lane) bool { return l.commitsOff })
}
