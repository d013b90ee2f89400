package control

import (
	"github.com/remudadb/remuda/metaraft/internal/state"
	"github.com/remudadb/remuda/metaraft/view"
)

// stepSlots bounds a migration, and with it what is frozen at once, held twice, or at stake in a failure.
const stepSlots = 256

type pair struct{ source, target view.NodeID }

// advance returns what the leader should do to s now, or nil. ready says whether
// a pair may try a step.
func advance(s *state.State, ready func(pair) bool) *state.Advance {
	next := &state.Advance{Steps: steps(s, s.Work(), ready)}
	for i := range s.Migrations {
		if s.Migrations[i].Over() {
			next.Remove = append(next.Remove, s.Migrations[i].ID)
		}
	}
	if len(next.Remove)+len(next.Steps) == 0 {
		return nil
	}
	return next
}

// steps returns the next step of each move whose nodes are free, once the migrations that are over have gone.
func steps(s *state.State, work []state.Move, ready func(pair) bool) (next []state.Move) {
	if s.CheckSettled() != nil {
		return nil
	}
	busy := map[view.NodeID]bool{}
	for i := range s.Migrations {
		if m := &s.Migrations[i]; !m.Over() {
			busy[m.Source], busy[m.Target] = true, true
		}
	}
	for _, move := range work {
		if busy[move.Source] || busy[move.Target] || !ready(pair{move.Source, move.Target}) {
			continue
		}
		busy[move.Source], busy[move.Target] = true, true
		// With commits off, each step would cost whole checkpoints.
		if !s.Member(move.Source).CommitsOff && !s.Member(move.Target).CommitsOff {
			move.Slots = state.Lowest(&move.Slots, stepSlots)
		}
		next = append(next, move)
	}
	return next
}
