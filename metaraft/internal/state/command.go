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
	Request  RequestID `json:"request"`
	Form     *Form     `json:"form,omitempty"`
	Register *Register `json:"register,omitempty"`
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
		next, answer.Refusal = s.clone(), err.Error()
	}
	if !slices.Equal(s.Members, next.Members) {
		next.Version++
	}
	kept := s.Answers[max(0, len(s.Answers)+1-RememberedRequests):]
	next.Answers = slices.Concat(kept, []Answer{answer})
	return next, answer
}

// perform changes s, which is a private copy that is dropped on error.
func (s *State) perform(command Command) error {
	switch {
	case command.Form != nil && command.Register == nil:
		return s.form(*command.Form)
	case command.Register != nil && command.Form == nil:
		return s.register(*command.Register)
	default:
		return errors.New("the command must have exactly one action")
	}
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
