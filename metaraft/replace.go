package metaraft

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/remudadb/remuda/metaraft/internal/control"
	"github.com/remudadb/remuda/metaraft/internal/state"
	"github.com/remudadb/remuda/metaraft/view"
)

// claimTime is how long one request waits for the holder of a name to renew its
// lease or be lost. It spans several renewals, and ends before the client gives up.
const claimTime = answerTime - time.Second

var errUndecided = errors.New("a member has the same name, and has not been silent for long enough to be replaced")

// decideReplacements sets whom each applicant replaces, whatever the client has put there.
// If a holder turns out to live it names none, and the state refuses the name as taken.
func (t *tierServer) decideReplacements(ctx context.Context, command state.Command) (release func(), err error) {
	s, _ := t.group.machine.current()
	applicants := command.Register.Applicants
	var holders []view.NodeID
	t.mu.Lock()
	for i := range applicants {
		applicant := &applicants[i]
		if applicant.Replace = s.Replaceable(applicant); applicant.Replace != "" {
			holders = append(holders, applicant.Replace)
		} else if member := s.Member(applicant.ID); member != nil && member.Serves() && s.Tier != "" {
			t.liveness.Registered(member.ID)
		}
	}
	t.mu.Unlock()
	if len(holders) == 0 {
		return func() {}, nil
	}
	// A request that must fail neither waits nor holds a failover up.
	if _, answer := s.Apply(command); answer.Refusal != "" {
		return func() {}, refusalOf(answer)
	}
	t.claim(holders, 1)
	lost, err := t.awaitLoss(ctx, holders)
	for i := range applicants {
		if !lost {
			applicants[i].Replace = ""
		}
	}
	return func() { t.claim(holders, -1) }, err
}

func (t *tierServer) claim(holders []view.NodeID, change int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, id := range holders {
		if t.claims[id] += change; t.claims[id] == 0 {
			delete(t.claims, id)
		}
	}
}

// awaitLoss reports true once all holders are lost, and false once one has renewed its lease.
func (t *tierServer) awaitLoss(ctx context.Context, holders []view.NodeID) (bool, error) {
	ctx, cancel := context.WithTimeout(ctx, claimTime)
	defer cancel()
	before, lost := t.observe(holders)
	for !lost {
		if !pause(ctx, control.TickInterval) {
			return false, errUndecided
		}
		var renewals []uint64
		if renewals, lost = t.observe(holders); !slices.Equal(renewals, before) {
			return false, ctx.Err() // The end of the reign resets the counts too.
		}
	}
	return true, nil
}

func (t *tierServer) observe(holders []view.NodeID) (renewals []uint64, lost bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, id := range holders {
		renewals = append(renewals, t.liveness.Renewals(id))
	}
	return renewals, !slices.ContainsFunc(holders, func(id view.NodeID) bool { return !t.liveness.Lost(id) })
}
