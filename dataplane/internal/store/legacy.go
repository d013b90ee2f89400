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
)

// maxLegacy bounds a legacy once it is unpacked.
const maxLegacy = 64 << 20

// Legacy returns the final points of all sessions, for others to answer with
// once this node is gone. The store must own no slots, so that they are final.
func (s *Store) Legacy(ctx context.Context) ([]byte, error) {
	if err := s.AwaitDurable(ctx, s.Latest()); err != nil {
		return nil, err
	}
	return s.pack(s.durableState())
}

func (s *Store) pack(state checkpoint.State) ([]byte, error) {
	state.Restart(s.tick(), op.Time(s.limits.Grace.Milliseconds()))
	packed := bytes.NewBuffer(make([]byte, frame.HeaderSize))
	packer, err := flate.NewWriter(packed, flate.BestSpeed)
	if err == nil {
		err = errors.Join(json.NewEncoder(packer).Encode(state), packer.Close())
	}
	return frame.Seal(packed.Bytes(), frame.Header{Kind: frame.Legacy}), err
}

// PointIn returns a session's point from a legacy, unless it has expired.
func PointIn(legacy []byte, id op.SessionID, now op.Time) (point op.Point, known bool, err error) {
	const name = "a retired node's record of its sessions"
	_, packed, err := frame.Open(name, legacy)
	if err != nil {
		return point, false, err
	}
	var state checkpoint.State
	if err := json.NewDecoder(io.LimitReader(flate.NewReader(bytes.NewReader(packed)), maxLegacy)).Decode(&state); err != nil {
		return point, false, fmt.Errorf("%s: %w", name, err)
	}
	point, known = state.Recovered(id, now)
	return point, known, nil
}
