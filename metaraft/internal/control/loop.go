package control

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"github.com/remudadb/remuda/metaraft/internal/state"
	"github.com/remudadb/remuda/metaraft/view"
)

const (
	// An untransferred migration is cancelled once a side has not answered for
	// silenceTime, or after transferTime in any case. Most end before the first probe.
	probeInterval = time.Second
	silenceTime   = 5 * time.Second
	transferTime  = 2 * time.Minute
	// proposalPause follows a command that failed, unless the state changes first.
	proposalPause = 100 * time.Millisecond
)

// Loop runs plans for as long as one leader leads.
type Loop struct {
	// State returns the state, and a channel that is closed when it is replaced.
	State func() (*state.State, <-chan struct{})
	// Propose gives a command a request id, and returns once State shows it.
	Propose func(state.Command) error
	// Answers reports whether a node can be reached. It returns within seconds.
	Answers func(context.Context, *view.Node) bool
	Logger  zerolog.Logger
}

// Run returns when ctx ends. The state machine checks each command again, so one
// that was decided on an old state, or by a deposed leader, does no harm.
func (l *Loop) Run(ctx context.Context) {
	var guards sync.WaitGroup
	defer guards.Wait()
	var guarded view.MigrationID
	times := newSchedule()
	for ctx.Err() == nil {
		s, changed := l.State()
		for i := range s.Migrations {
			if id := s.Migrations[i].ID; id > guarded {
				guarded = id
				guards.Go(func() { l.guard(ctx, id) })
			}
		}
		due, wake := times.next(s, time.Now())
		if due != nil {
			err := l.Propose(*due)
			if err == nil {
				continue
			}
			l.Logger.Debug().Err(err).Msg("a step of the plan was not taken")
			wake = time.Now().Add(proposalPause)
		}
		var alarm <-chan time.Time
		if !wake.IsZero() {
			alarm = time.After(time.Until(wake))
		}
		select {
		case <-changed:
		case <-alarm:
		case <-ctx.Done():
		}
	}
}

// guard cancels a migration if it stalls, and returns once it no longer can be.
func (l *Loop) guard(ctx context.Context, id view.MigrationID) {
	began := time.Now()
	heard := [2]time.Time{began, began}
	probes := time.NewTicker(probeInterval)
	defer probes.Stop()
	for {
		select {
		case <-probes.C:
		case <-ctx.Done():
			return
		}
		s, _ := l.State()
		m := s.Migration(id)
		if m == nil || m.Transferred || m.Cancelled {
			return
		}
		var reason string
		if time.Since(began) >= transferTime {
			reason = fmt.Sprintf("ownership was not transferred within %v", transferTime)
		}
		for side, answers := range l.Probe(ctx, s, m) {
			if answers {
				heard[side] = time.Now()
			} else if time.Since(heard[side]) >= silenceTime {
				reason = fmt.Sprintf("node %s does not answer", sides(s, m)[side].Name)
			}
		}
		if reason != "" && ctx.Err() == nil {
			err := l.Propose(state.Command{Report: &state.Report{Migration: id, Report: view.ReportCancel, Reason: reason}})
			l.Logger.Warn().Err(err).Uint64("migration", uint64(id)).Str("reason", reason).Msg("cancelling a stalled migration")
		}
	}
}

// Probe reports whether the source and the target of m answer, in that order.
func (l *Loop) Probe(ctx context.Context, s *state.State, m *state.Migration) (answers [2]bool) {
	var probes sync.WaitGroup
	for side, member := range sides(s, m) {
		probes.Go(func() { answers[side] = l.Answers(ctx, &member.Node) })
	}
	probes.Wait()
	return answers
}

func sides(s *state.State, m *state.Migration) [2]*state.Member {
	return [2]*state.Member{s.Member(m.Source), s.Member(m.Target)}
}
