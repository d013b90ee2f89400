package metaraft

import (
	"context"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/remudadb/remuda/metaraft/internal/control"
	"github.com/remudadb/remuda/metaraft/internal/state"
	"github.com/remudadb/remuda/metaraft/view"
)

const (
	// autoBalancePath takes true or false, and answers with a map.
	autoBalancePath = "/v1/auto-balance"

	// loadTime bounds the wait for a node's counts.
	loadTime = 1500 * time.Millisecond
	// measureTime bounds an operator's three readings.
	measureTime = 3*loadTime + 2*control.ReadingInterval
)

// balanceServer reads the data nodes' counts, for operators and for automatic balancing.
type balanceServer struct {
	group  *Group
	latest atomic.Pointer[datedFindings]
	// operators counts the requests for plans in hand. Automatic plans let them go first.
	operators atomic.Int32
}

type datedFindings struct {
	Findings
	at time.Time
}

// runBalancing has this member balance whenever it leads, if that is turned on.
func (g *Group) runBalancing(routes *http.ServeMux) {
	g.balance.group = g
	g.whileLeading(g.balance.run)
	routes.Handle("POST "+autoBalancePath, handler(func(_ context.Context, on bool) (*view.Map, error) {
		return g.mapAfter(state.Command{Request: newRequestID(), AutoBalance: &on})
	}))
}

func (b *balanceServer) run(ctx context.Context) {
	defer b.latest.Store(nil)
	var balancer control.Balancer
	for {
		if s, _ := b.group.machine.current(); balancer.Wants(s, time.Now()) {
			reading := b.read(ctx, s, nil)
			s, _ = b.group.machine.current()
			begin, findings := balancer.Take(s, reading, time.Now())
			if findings != nil {
				b.latest.Store(&datedFindings{*findings, time.Now()})
			}
			if begin != nil && b.operators.Load() == 0 && ctx.Err() == nil {
				err := b.group.propose(state.Command{Request: newRequestID(), Begin: begin})
				b.group.config.Logger.Info().Err(err).Uint64("plan", uint64(begin.ID)).Str("busiest", findings.Busiest).
					Float64("ratio", findings.Ratio).Int("moves", len(begin.Moves)).Msg("balancing automatically")
			}
		}
		if !pause(ctx, control.ReadingInterval) {
			return
		}
	}
}

// decide measures the load for an operator, and plans by it.
func (b *balanceServer) decide(ctx context.Context, s *state.State, request state.RequestID) (*state.Begin, *Findings, error) {
	readings := [3]control.Reading{b.read(ctx, s, nil)}
	for i := 1; i < len(readings); i++ {
		if !pause(ctx, control.ReadingInterval) {
			return nil, nil, ctx.Err()
		}
		readings[i] = b.read(ctx, s, readings[i-1])
	}
	if ctx.Err() != nil {
		return nil, nil, ctx.Err() // Nodes seem silent for that reason alone.
	}
	begin, findings := control.DecideByLoad(s, request, readings)
	b.latest.Store(&datedFindings{findings, time.Now()})
	return begin, &findings, nil
}

// read asks the active data nodes for their counts. Given an earlier reading, it asks only those in it.
func (b *balanceServer) read(ctx context.Context, s *state.State, earlier control.Reading) control.Reading {
	ctx, cancel := context.WithTimeout(ctx, loadTime)
	defer cancel()
	reading, fetch := control.Reading{}, b.group.config.Load
	var mu sync.Mutex
	var asking sync.WaitGroup
	for i := range s.Members {
		node := &s.Members[i].Node
		if fetch == nil || node.Role != view.Data || node.Standing != view.Active || earlier != nil && earlier[node.ID].Load == nil {
			continue
		}
		asking.Go(func() {
			// The node counts first and encodes then, so the time of asking is the closer one.
			asked := time.Now()
			if load, err := fetch(ctx, node); err == nil {
				mu.Lock()
				defer mu.Unlock()
				reading[node.ID] = control.Counts{Load: load, At: asked}
			}
		})
	}
	asking.Wait()
	return reading
}
