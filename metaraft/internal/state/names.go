package state

import (
	"fmt"
	"slices"
	"strings"

	"github.com/remudadb/remuda/metaraft/view"
)

// keptNameBytes leaves room in a name for the longest suffix.
const keptNameBytes = 64 - len(".failed-65535")

// Named returns the member with the given name, or nil.
func (s *State) Named(name string) *Member {
	return s.find(func(m *Member) bool { return m.Name == name })
}

// freeName takes its name from a member that is gone. Its legacy stays.
func (s *State) freeName(holder *Member) {
	if id := holder.ID; !s.needs(holder) {
		s.Members = slices.DeleteFunc(s.Members, func(m Member) bool { return m.ID == id })
		return
	}
	name := holder.Name[:min(len(holder.Name), keptNameBytes)] + failedSuffix(holder)
	for attempt := 1; s.Named(name) != nil; attempt++ {
		name = fmt.Sprint(attempt, failedSuffix(holder))
	}
	holder.Name = name
}

// failedSuffix marks a member that has lost its name. The mark is in the map, so it outlives a recovery.
func failedSuffix(member *Member) string { return fmt.Sprintf(".failed-%d", member.Log) }

// needs reports whether a member that is gone must stay in the map.
func (s *State) needs(member *Member) bool {
	if log := s.Log(member.Log); log != nil && log.State != view.LogClosed {
		return true
	}
	return member.View.Slots.Len() > 0 || s.migrates(member.ID) ||
		slices.ContainsFunc(s.Adoptions, func(a view.Adoption) bool { return a.Source == member.ID })
}

// dropNameless removes the members that have lost their names, once nothing refers to them.
func (s *State) dropNameless() {
	s.Members = slices.DeleteFunc(s.Members, func(m Member) bool {
		return m.Standing == view.Failed && strings.HasSuffix(m.Name, failedSuffix(&m)) && !s.needs(&m)
	})
}
