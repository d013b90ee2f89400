package state

import (
	"fmt"
	"slices"

	"github.com/remudadb/remuda/metaraft/view"
)

// Log returns the log with the given id, or nil if the tier does not hold it.
func (s *State) Log(id view.LogID) *view.Log {
	if i := slices.IndexFunc(s.Logs, func(l view.Log) bool { return l.ID == id }); i >= 0 {
		return &s.Logs[i]
	}
	return nil
}

// assignLog gives a data node a log id that has never been used.
func (s *State) assignLog(member *Member) error {
	if s.LastLog >= view.ScratchLog-1 {
		return fmt.Errorf("the cluster has used all of its %d log ids", view.ScratchLog-1)
	}
	s.LastLog++
	member.Log = s.LastLog
	return nil
}

// openLog records that the tier holds a member's log.
func (s *State) openLog(member *Member) {
	member.Shared = true
	s.Logs = append(s.Logs, view.Log{ID: member.Log, Node: member.ID, State: view.LogOpen})
	if member.Standing == view.Retired {
		s.endLog(member, view.LogClosed)
	}
}

// endLog leaves a member's log to those who depend on it, and the member with no need of any.
func (s *State) endLog(member *Member, ending view.LogState) {
	own := s.Log(member.Log)
	own.State, own.Begin = ending, view.EndOfLog
	for i := range s.Logs {
		release(&s.Logs[i], member.ID)
	}
}

// inherit lets heir name all that giver may: what giver depends on, and its own
// log up to reach. Each such range is needed already, so no floor falls.
func (s *State) inherit(heir view.NodeID, giver *Member, reach view.Offset, since view.MigrationID) {
	for i := range s.Logs {
		log := &s.Logs[i]
		if d := log.Dependency(giver.ID); d != nil {
			depend(log, view.Dependency{Node: heir, From: d.From, To: d.To, Since: since})
		}
		if log.ID == giver.Log && log.Begin < reach {
			depend(log, view.Dependency{Node: heir, From: log.Begin, To: reach, Since: since})
		}
	}
}

// depend renews Since even if the range does not grow: new entries may name the
// part that the node has just read through, so that reading must not count.
func depend(log *view.Log, added view.Dependency) {
	if d := log.Dependency(added.Node); d != nil {
		d.From, d.To, d.Since = min(d.From, added.From), max(d.To, added.To), added.Since
	} else {
		log.Dependencies = append(log.Dependencies, added)
	}
}

func release(log *view.Log, id view.NodeID) {
	log.Dependencies = slices.DeleteFunc(log.Dependencies, func(d view.Dependency) bool { return d.Node == id })
}

func sameLog(a, b view.Log) bool {
	return a.ID == b.ID && a.Node == b.Node && a.State == b.State && a.Begin == b.Begin && slices.Equal(a.Dependencies, b.Dependencies)
}

// cloneLogs returns nil for what is empty, as a stored form does.
func cloneLogs(logs []view.Log) (clones []view.Log) {
	for _, log := range logs {
		log.Dependencies = append([]view.Dependency(nil), log.Dependencies...)
		clones = append(clones, log)
	}
	return clones
}
