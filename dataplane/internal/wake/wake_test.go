package wake

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

func TestOnlyABroadcastAfterTheMarkEndsAWait(t *testing.T) {
	var s Signal
	s.Broadcast()
	mark := s.Mark()
	waiting := s.After(mark)
	select {
	case <-waiting:
		t.Fatal("an earlier broadcast ended the wait")
	default:
	}
	s.Broadcast()
	for _, c := range []<-chan struct{}{waiting, s.After(mark)} {
		select {
		case <-c:
		default:
			t.Error("a broadcast was missed")
		}
	}
}

func TestAWaitEndsWithItsContextsCause(t *testing.T) {
	ctx, cancel := context.WithCancelCause(t.Context())
	cause := errors.New("stopped")
	cancel(cause)
	if err := new(Signal).Until(ctx, func() bool { return false }); !errors.Is(err, cause) {
		t.Errorf("got %v", err)
	}
}

// Each turn needs the one broadcast before it, so a missed one stops them all.
func TestTakingTurnsMissesNoBroadcast(t *testing.T) {
	const players, turns = 3, 30_000
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	var s Signal
	var turn atomic.Int64
	var group sync.WaitGroup
	for player := range int64(players) {
		group.Go(func() {
			for mine := player; mine < turns; mine += players {
				if err := s.Until(ctx, func() bool { return turn.Load() == mine }); err != nil {
					t.Errorf("turn %d: %v", mine, err)
					return
				}
				turn.Add(1)
				s.Broadcast()
			}
		})
	}
	group.Wait()
}
