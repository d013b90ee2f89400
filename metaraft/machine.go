package metaraft

import (
	"io"
	"sync"

	"github.com/hashicorp/raft"

	"github.com/remudadb/remuda/metaraft/internal/sealed"
	"github.com/remudadb/remuda/metaraft/internal/state"
)

// machine runs the pure state machine for Raft, and tells readers of changes.
type machine struct {
	onFailure func(error)
	// failure is set by a command that can't be read. To go on without it would
	// leave this member with a state of its own. Only Raft's goroutine touches it.
	failure error

	mu      sync.Mutex
	state   *state.State
	changed chan struct{}
}

func newMachine(onFailure func(error)) *machine {
	return &machine{onFailure: onFailure, state: &state.State{}, changed: make(chan struct{})}
}

// current returns the state, and a channel that is closed when it is replaced.
func (m *machine) current() (*state.State, <-chan struct{}) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.state, m.changed
}

func (m *machine) publish(next *state.State) {
	m.mu.Lock()
	defer m.mu.Unlock()
	close(m.changed)
	m.state, m.changed = next, make(chan struct{})
}

func (m *machine) decode(format sealed.Format, data []byte, value any) error {
	if m.failure == nil {
		if m.failure = format.Open(data, value); m.failure != nil {
			m.onFailure(m.failure)
		}
	}
	return m.failure
}

// Apply implements raft.FSM. It returns an error or nil.
func (m *machine) Apply(log *raft.Log) any {
	var command state.Command
	if err := m.decode(state.CommandFormat, log.Data, &command); err != nil {
		return err
	}
	before, _ := m.current()
	after, answer := before.Apply(command)
	m.publish(after)
	return refusalOf(answer)
}

func refusalOf(answer state.Answer) error {
	if answer.Refusal == "" {
		return nil
	}
	return &RefusedError{Reason: answer.Refusal, NotMember: answer.NotMember}
}

// Snapshot implements raft.FSM.
func (m *machine) Snapshot() (raft.FSMSnapshot, error) {
	current, _ := m.current()
	return snapshot{current}, m.failure
}

// Restore implements raft.FSM.
func (m *machine) Restore(source io.ReadCloser) error {
	data, err := io.ReadAll(io.LimitReader(source, sealed.MaxBytes+1))
	if err != nil {
		return err
	}
	var restored state.State
	if err := m.decode(state.Format, data, &restored); err != nil {
		return err
	}
	m.publish(&restored)
	return nil
}

type snapshot struct{ state *state.State }

// Persist implements raft.FSMSnapshot. Raft closes or cancels the sink.
func (s snapshot) Persist(sink raft.SnapshotSink) error {
	data, err := state.Format.Seal(s.state)
	if err == nil {
		_, err = sink.Write(data)
	}
	return err
}

func (snapshot) Release() {}
