package client

import (
	"encoding/binary"
	"runtime/debug"
	"slices"
	"testing"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/wire"
)

// sink is a node that answers each operation with an integer, commits only
// when asked, and allocates nothing.
func sink(journaled bool) func(int, *peer) {
	return func(_ int, p *peer) {
		var o op.Op
		out, commit := make([]byte, 0, 64<<10), op.Commit(1)
		for {
			kind, body, err := p.read()
			switch {
			case err != nil || kind == wire.TypeBye:
				return
			case kind == wire.TypeHello:
				w := wire.Welcome{Journaled: journaled, Session: op.SessionID{Incarnation: 1, Counter: 1}}
				out = w.Append(out[:0])
			case kind == wire.TypeSync:
				out = wire.AppendNumber(out[:0], wire.TypeDurable, commit)
				commit++
			default:
				h, rest, _ := wire.ParseBatch(body)
				out = wire.AppendSeek(out[:wire.RepliesPrefix], h.First)
				for o.Status = op.Int; len(rest) > 0; out = wire.AppendResult(out, &o) {
					rest, _ = wire.ParseOp(rest, &o)
				}
				wire.PutReplies(out, commit, 0)
			}
			p.send(out)
		}
	}
}

// unpolledSession does without Dial, whose polls for the map allocate by the
// clock, and so would count against a slow machine.
func (st *stage) unpolledSession(opts ...Option) *Session {
	st.t.Helper()
	cfg, err := configure(opts)
	wantErr(st.t, err, nil)
	c := &Client{config: cfg, life: st.ctx}
	wantErr(st.t, c.atlas.fetch(st.ctx, st.nodes[0].address()), nil)
	return c.NewSession(st.ctx)
}

func TestSessionAllocatesNothing(t *testing.T) {
	if info, ok := debug.ReadBuildInfo(); ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		t.Skip("under the race detector, sync.Pool drops items on purpose")
	}
	for _, journaled := range []bool{true, false} {
		s := newStage(t, 1, sink(journaled)).unpolledSession(WithReplayBuffer(2 << 20))
		var sum int64
		done := func(r *Result) { sum += r.Int }
		round := func() {
			for i := range uint64(50_000) {
				var key [8]byte
				binary.LittleEndian.PutUint64(key[:], i)
				s.AddAt(key[:], 8, 1, done)
				s.Set(key[:], key[:], time.Minute, nil)
				if i%8 == 0 {
					s.HashSet(key[:], key[:2], key[:], nil)
					s.HashIncr(key[:], key[:2], 0, done)
					s.HashGet(key[:], key[:2], nil)
					s.HashDelete(key[:], key[:2], nil)
				}
			}
			wantErr(t, s.Sync(), nil)
		}
		round()
		equal(t, testing.AllocsPerRun(20, round), 0)
		equal(t, sum, 22*50_000)
	}
}

// With -cpu 1, the time per operation includes the sink's.
func BenchmarkSessionAddAt(b *testing.B) {
	for name, journaled := range map[string]bool{"commits=on": true, "commits=off": false} {
		b.Run(name, func(b *testing.B) {
			s := newStage(b, 1, sink(journaled)).session()
			var key [8]byte
			var sum int64
			done := func(r *Result) { sum += r.Int }
			b.ReportAllocs()
			b.ResetTimer()
			for i := range uint64(b.N) {
				binary.LittleEndian.PutUint64(key[:], i)
				s.AddAt(key[:], 8, 1, done)
			}
			wantErr(b, s.Flush(), nil)
			equal(b, sum, int64(b.N))
		})
	}
}

func BenchmarkClientIncr(b *testing.B) {
	st := newStage(b, 1, sink(true))
	c := st.dial()
	b.SetParallelism(64)
	b.ReportAllocs()
	b.RunParallel(func(pb *testing.PB) {
		for key := []byte("a"); pb.Next(); {
			if _, err := c.Incr(st.ctx, key, 1); err != nil {
				b.Error(err)
			}
		}
	})
}
