package state

import (
	"errors"
	"slices"

	"github.com/remudadb/remuda/metaraft/view"
)

// RequestID is chosen by the sender of a command, and kept across its retries.
type RequestID string

// MaxRequestIDBytes bounds a RequestID.
const MaxRequestIDBytes = 64

// Command is one entry of the Raft log. Exactly one of its actions is set.
type Command struct {
	Request    RequestID       `json:"request"`
	Form       *Form           `json:"form,omitempty"`
	Register   *Register       `json:"register,omitempty"`
	Begin      *Begin          `json:"begin,omitempty"`
	Advance    *Advance        `json:"advance,omitempty"`
	Report     *Report         `json:"report,omitempty"`
	Cancel     *Cancel         `json:"cancel,omitempty"`
	Force      *Force          `json:"force,omitempty"`
	Retire     *Retire         `json:"retire,omitempty"`
	RemoveMeta *RemoveMeta     `json:"remove_meta,omitempty"`
	Failover   *Failover       `json:"failover,omitempty"`
	ChangeLog  *view.LogChange `json:"change_log,omitempty"`
	// Forget drops a legacy whose time is up.
	Forget *LegacyID `json:"forget,omitempty"`
	// AutoBalance turns automatic balancing on or off.
	AutoBalance *bool `json:"auto_balance,omitempty"`
	// Yield stops an automatic plan that is in an operator's way.
	Yield *PlanID `json:"yield,omitempty"`
}

// Form founds the cluster. Only the first one has any effect.
type Form struct {
	Cluster view.ClusterID `json:"cluster"`
	Seed    view.HashSeed  `json:"seed"`
}

// Apply returns the state after command, and its outcome. A refused command
// has no effect, and a repeated one only gets its first answer again.
func (s *State) Apply(command Command) (*State, Answer) {
	if command.Request == "" || len(command.Request) > MaxRequestIDBytes {
		return s, Answer{Refusal: "the command has no valid request id"}
	}
	for _, answer := range s.Answers {
		if answer.Request == command.Request {
			return s, answer
		}
	}
	next, answer := s.clone(), Answer{Request: command.Request}
	if err := next.perform(command); err != nil {
		next, answer.Refusal, answer.NotMember = s.clone(), err.Error(), errors.Is(err, errNotMember)
	}
	next.settle()
	next.dropNameless()
	if !s.sameMap(next) {
		next.Version++
	}
	kept := s.Answers[max(0, len(s.Answers)+1-RememberedRequests):]
	next.Answers = slices.Concat(kept, []Answer{answer})
	return next, answer
}

func (s *State) sameMap(other *State) bool {
	return s.Tier == other.Tier && s.AutoBalance == other.AutoBalance && slices.Equal(s.Members, other.Members) &&
		slices.EqualFunc(s.Migrations, other.Migrations, func(a, b Migration) bool { return a.Migration == b.Migration }) &&
		slices.EqualFunc(s.Logs, other.Logs, sameLog) && slices.EqualFunc(s.Adoptions, other.Adoptions, sameAdoption)
}

// perform changes s, which is a private copy that is dropped on error.
func (s *State) perform(command Command) error {
	var actions []func() error
	offer := func(present bool, action func() error) {
		if present {
			actions = append(actions, action)
		}
	}
	offer(command.Form != nil, func() error { return s.form(*command.Form) })
	offer(command.Register != nil, func() error { return s.register(*command.Register) })
	offer(command.Begin != nil, func() error { return s.begin(command.Begin) })
	offer(command.Advance != nil, func() error { return s.advance(command.Advance) })
	offer(command.Report != nil, func() error { return s.report(command.Report) })
	offer(command.Cancel != nil, func() error { s.cancel(command.Cancel); return nil })
	offer(command.Force != nil, func() error { return s.force(command.Force) })
	offer(command.Retire != nil, func() error { return s.retire(command.Retire) })
	offer(command.Forget != nil, func() error { s.forget(*command.Forget); return nil })
	offer(command.RemoveMeta != nil, func() error { return s.removeMeta(*command.RemoveMeta) })
	offer(command.Failover != nil, func() error { return s.failover(command.Failover) })
	offer(command.ChangeLog != nil, func() error { return s.changeLog(command.ChangeLog) })
	offer(command.AutoBalance != nil, func() error { s.setAuto(*command.AutoBalance); return nil })
	offer(command.Yield != nil, func() error { s.yield(*command.Yield, "it gave way to an operator's plan"); return nil })
	if len(actions) != 1 {
		return errors.New("the command must have exactly one action")
	}
	return actions[0]()
}

func (s *State) form(form Form) error {
	if form.Cluster == "" {
		return errors.New("a cluster needs an id")
	}
	if s.Cluster == "" {
		s.Cluster, s.Seed = form.Cluster, form.Seed
	}
	return nil
}
