package store

import (
	"bytes"
	"compress/flate"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"github.com/remudadb/remuda/dataplane/internal/checkpoint"
	"github.com/remudadb/remuda/dataplane/internal/frame"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/metaraft/view"
)

// maxFinalPoints bounds them once they are unpacked.
const maxFinalPoints = 64 << 20

// FinalPoints returns the points of all sessions, packed, for others to answer with
// once this node is gone. The store must own no slots, so that they are final.
func (s *Store) FinalPoints(ctx context.Context) ([]byte, error) {
	if err := s.AwaitDurable(ctx, s.Latest()); err != nil {
		return nil, err
	}
	return s.packPoints(s.durableState())
}

func (s *Store) packPoints(state checkpoint.State) ([]byte, error) {
	state.Restart(s.tick(), op.Time(s.limits.Grace.Milliseconds()))
	packed := bytes.NewBuffer(make([]byte, frame.HeaderSize))
	packer, err := flate.NewWriter(packed, flate.BestSpeed)
	if err == nil {
		err = errors.Join(json.NewEncoder(packer).Encode(state), packer.Close())
	}
	return frame.Seal(packed.Bytes(), frame.Header{Kind: frame.FinalPoints}), err
}

// FinalPointsOf is FinalPoints for a failed node. It seals that node's log.
func (s *Store) FinalPointsOf(ctx context.Context, log view.LogID) (points []byte, err error) {
	reader := newStore(s.ctx, s.config)
	defer reader.cancel(ErrClosed)
	err = reader.start(ctx, func() error {
		r, err := reader.readSealed(s, log)
		if err == nil {
			points, err = s.packPoints(r.manifest.State)
		}
		return err
	})
	return points, err
}

// PointIn returns a session's point from its node's final points, unless it has
// expired. A node that has had several logs has a frame for each.
func PointIn(points []byte, id op.SessionID, now op.Time) (point op.Point, known bool, err error) {
	for len(points) > 0 && !known && err == nil {
		size := len(points)
		if size > frame.HeaderSize {
			size = min(size, frame.SizeOf(points))
		}
		point, known, err = pointInFrame(points[:size], id, now)
		points = points[size:]
	}
	return point, known, err
}

func pointInFrame(points []byte, id op.SessionID, now op.Time) (point op.Point, known bool, err error) {
	const name = "a retired node's record of its sessions"
	_, packed, err := frame.OpenAs(name, points, frame.FinalPoints)
	if err != nil {
		return point, false, err
	}
	var state checkpoint.State
	if err := json.NewDecoder(io.LimitReader(flate.NewReader(bytes.NewReader(packed)), maxFinalPoints)).Decode(&state); err != nil {
		return point, false, fmt.Errorf("%s: %w", name, err)
	}
	point, known = state.Recovered(id, now)
	return point, known, nil
}
