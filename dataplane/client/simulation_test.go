package client

import (
	"errors"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"reflect"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/remudadb/remuda/dataplane/internal/op"
)

var seeds = flag.Uint64("seeds", 12, "how many seeds the simulation runs")

// TestSimulation runs sessions and blocking callers against a cluster full of
// faults. A seed fixes the operations and the dice, but not the scheduling.
func TestSimulation(t *testing.T) {
	faults := map[string]int{}
	for seed := range *seeds {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			m := simulate(t, seed)
			m.mu.Lock()
			defer m.mu.Unlock()
			for fault, n := range m.faults {
				faults[fault] += n
			}
		})
	}
	t.Log(faults)
	for _, fault := range []string{"break", "crash", "move", "rejection", "rejection in mid-batch", "pending"} {
		if faults[fault] == 0 {
			t.Errorf("no %s happened", fault)
		}
	}
}

const (
	simulatedSessions = 2
	simulatedKeys     = 5
	simulatedOps      = 600
	simulatedCallers  = 4
	simulatedCalls    = 25
)

func simulate(t *testing.T, seed uint64) *model {
	keys := []string{"total"}
	for i := range simulatedSessions * simulatedKeys {
		keys = append(keys, fmt.Sprint("key", i))
	}
	m := newModel(t, seed, keys)
	rng := rand.New(rand.NewPCG(seed, 1))
	c := m.dial(WithBatchBytes(64<<rng.IntN(3)), WithWindow(1+rng.IntN(6)), WithReplayBuffer(2048<<rng.IntN(6)), WithRetryTimeout(testTimeout))

	var users sync.WaitGroup
	var states [simulatedSessions]map[string]string
	for i := range states {
		own, rng := keys[1+i*simulatedKeys:][:simulatedKeys], rand.New(rand.NewPCG(seed, uint64(2+i)))
		users.Go(func() { states[i] = runSession(m, c.NewSession(m.ctx), rng, own) })
	}
	for range simulatedCallers {
		users.Go(func() {
			for i := range simulatedCalls {
				if _, err := c.Incr(m.ctx, []byte("total"), 1); err != nil && !errors.Is(err, ErrResultLost) {
					t.Error(err)
				}
				if i%10 == 0 {
					if err := c.Sync(m.ctx); err != nil {
						t.Error(err)
					}
				}
			}
		})
	}
	users.Wait()
	wantErr(t, c.Close(), nil)

	want := map[string]string{"total": strconv.Itoa(simulatedSessions*simulatedOps/4 + simulatedCallers*simulatedCalls)}
	for _, state := range states {
		maps.Copy(want, state)
	}
	if got := m.durableState(); !maps.Equal(got, want) {
		t.Fatalf("the cluster holds\n%v\nand should hold\n%v", got, want)
	}
	return m
}

// drawOp mostly keeps hashes to the first two keys, and strings to the others.
func drawOp(rng *rand.Rand, keys []string, serial int) op.Op {
	key := rng.IntN(len(keys))
	codes := []op.Code{op.Append, op.Append, op.Append, op.Append, op.Append, op.Get, op.Get, op.SetIfAbsent, op.Delete}
	if (key < 2) != (rng.IntN(12) == 0) {
		codes = []op.Code{op.IncrField, op.IncrField, op.IncrField, op.SetField, op.DeleteField, op.GetField, op.GetHash, op.SetHash, op.Delete}
	}
	o := op.Op{Code: codes[rng.IntN(len(codes))], Key: []byte(keys[key])}
	text, field := fmt.Appendf(nil, "%d%s,", serial, strings.Repeat(".", rng.IntN(8))), []byte{'a' + byte(rng.IntN(3))}
	switch o.Code {
	case op.Append, op.SetIfAbsent:
		o.Value = text
	case op.SetHash:
		o.Value, _ = encodeHash([]Field{{field, []byte(strconv.Itoa(serial))}, {[]byte("text"), text}})
	case op.SetField:
		o.Field, o.Value = field, text
	case op.IncrField:
		o.Field, o.Int = field, 1
	case op.DeleteField, op.GetField:
		o.Field = field
	default:
	}
	return o
}

func sameValue(r *Result, want *op.Op) bool {
	if want.Code == op.GetHash {
		return reflect.DeepEqual(r.Fields, decodeHash(want.Value))
	}
	return string(r.Value) == string(want.Value)
}

// runSession checks each result against a plain map, which is exact because no
// one else uses the session's keys. It returns the map.
func runSession(m *model, s *Session, rng *rand.Rand, keys []string) map[string]string {
	state := map[string]string{}
	var callbacks [simulatedOps]int
	for i := range callbacks {
		if i%4 == 0 {
			s.Incr([]byte("total"), 1, nil)
		}
		o := drawOp(rng, keys, i)
		want := o
		if apply(state, &want); want.Status.NoEffect() {
			want.Int = 0 // still the operand
		}
		s.issue(&o, func(r *Result) {
			callbacks[i]++
			if errors.Is(r.Err, ErrResultLost) && (!o.Code.Writes() || !want.Status.NoEffect()) {
				return
			}
			if !errors.Is(r.Err, statusErrors[want.Status]) || r.Int != want.Int || string(r.Key) != string(o.Key) ||
				want.Status == op.Value && !sameValue(r, &want) {
				m.t.Errorf("operation %d gave %+v, and should give %+v", i, *r, want)
			}
		})

		switch rng.IntN(100) {
		case 0, 1, 2:
			s.Send()
		case 3, 4:
			m.learn(s.atlas)
		case 5:
			if err := s.Sync(); err != nil {
				m.t.Error(err)
			}
			durable := m.durableState()
			for _, key := range keys {
				if durable[key] != state[key] {
					m.t.Errorf("after Sync, %s durably holds %q, not %q", key, durable[key], state[key])
				}
			}
		}
	}
	if err := s.Close(); err != nil || s.arena.usedBytes != 0 {
		m.t.Errorf("Close returned %v, with %d bytes in use", err, s.arena.usedBytes)
	}
	for i, n := range callbacks {
		if n != 1 {
			m.t.Errorf("operation %d had %d callbacks", i, n)
		}
	}
	return state
}
