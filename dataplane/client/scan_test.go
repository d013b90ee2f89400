package client

import (
	"strings"
	"testing"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/wire"
	"github.com/remudadb/remuda/metaraft/view"
)

func (p *peer) expectScan(number view.Number, from, to op.Position) {
	p.t.Helper()
	s, err := wire.ParseScan(p.expect(wire.TypeScan))
	wantErr(p.t, err, nil)
	equal(p.t, [3]uint64{uint64(s.View), uint64(s.From), uint64(s.To)}, [3]uint64{uint64(number), uint64(from), uint64(to)})
}

func page(next op.Position, keys ...string) []byte {
	frame := make([]byte, wire.PagePrefix)
	for _, key := range keys {
		frame = wire.Item{Key: []byte(key)}.Append(frame)
	}
	wire.PutPage(frame, next)
	return frame
}

func scanAll(st *stage, c *Client, opts ScanOptions, items *[]Item) error {
	for item, err := range c.Scan(st.ctx, opts) {
		if err != nil {
			return err
		}
		*items = append(*items, item)
	}
	return nil
}

func TestScanGoesOnThroughBreaksAndMoves(t *testing.T) {
	st := newStage(t, 2, nil)
	c := st.dial()
	var items []Item
	call := start(func() error { return scanAll(st, c, ScanOptions{}, &items) })

	p := st.nodes[0].accept()
	p.expectScan(1, 0, op.End)
	p.send(page(10, "x", "y"))
	p.expectScan(1, 10, op.End)
	torn := page(20, "z", "never")
	p.send(torn[:len(torn)-1])
	p.hangUp()

	p = st.nodes[0].accept()
	p.expectScan(1, 10, op.End)
	st.move(1, "a")
	p.reject(0)
	slot := view.SlotOf([]byte("a"))
	from, to := op.PositionOf(slot, 0), op.PositionOf(slot+1, 0)
	p.expectScan(2, 10, from)
	p.send(page(from, "z"))
	target := st.nodes[1].accept()
	target.expectScan(2, from, to)
	target.send(page(to, "a"))
	p.expectScan(2, to, op.End)
	p.send(page(op.End))

	wantErr(t, await(t, call), nil)
	keys := ""
	for _, item := range items {
		keys += string(item.Key)
	}
	equal(t, keys, "xyza")
}

func TestScanErrors(t *testing.T) {
	st := newStage(t, 1, nil)
	c := st.dial(WithRetryTimeout(300 * time.Millisecond))
	wantErr(t, scanAll(st, c, ScanOptions{Match: strings.Repeat("*", wire.MaxGlob+1)}, nil), ErrTooLarge)

	wantErr(t, st.nodes[0].listener.Close(), nil)
	err := scanAll(st, c, ScanOptions{}, nil)
	wantErr(t, err, ErrUnavailable)
	wantText(t, err, "d1", "connection refused")

	wantErr(t, c.Close(), nil)
	wantErr(t, scanAll(st, c, ScanOptions{}, nil), ErrClosed)
}
