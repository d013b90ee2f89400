package control

import (
	"context"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rs/zerolog"

	"github.com/remudadb/remuda/metaraft/internal/state"
	"github.com/remudadb/remuda/metaraft/view"
)

// The time here is synctest's, so sleeping costs none and is exact.
func TestTheLoopCancelsOnlyWhatHasStalledBeforeItsTransfer(t *testing.T) {
	for _, c := range []struct {
		name        string
		silent      string
		transferred bool
		after       time.Duration
		reason      string
	}{
		{"silent target", "d2", false, silenceTime, "node d2 does not answer"},
		{"silent source", "d1", false, silenceTime, "node d1 does not answer"},
		{"no progress", "", false, transferTime, "not transferred within 2m"},
		{"transferred", "d1", true, time.Hour, ""},
	} {
		t.Run(c.name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				w := &world{T: t, s: cluster(t, "0-16383", "")}
				if w.ask(out("d2")); c.transferred {
					w.report(1, view.ReportTransfer)
				}
				var mu sync.Mutex
				changed := make(chan struct{})
				loop := &Loop{
					Logger:  zerolog.Nop(),
					Answers: func(_ context.Context, node *view.Node) bool { return node.Name != c.silent },
					State: func() (*state.State, <-chan struct{}) {
						mu.Lock()
						defer mu.Unlock()
						return w.s, changed
					},
					Propose: func(command state.Command) error {
						mu.Lock()
						defer mu.Unlock()
						if refusal := w.apply(command); refusal != "" {
							t.Error(refusal)
						}
						close(changed)
						changed = make(chan struct{})
						return nil
					},
				}
				go loop.Run(t.Context())

				time.Sleep(c.after - time.Millisecond)
				if s, _ := loop.State(); s.Migration(1) == nil {
					t.Fatal("the migration was cancelled")
				}
				if c.transferred {
					return
				}
				time.Sleep(firstBackoff + 2*time.Millisecond)
				if s, _ := loop.State(); s.Migration(2) == nil || !strings.Contains(s.UnderWay().Reason, c.reason) {
					t.Errorf("%d migrations have started, and the reason is %q", s.LastMigration, s.UnderWay().Reason)
				}
			})
		})
	}
}
