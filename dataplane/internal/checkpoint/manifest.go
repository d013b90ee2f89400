// Package checkpoint stores what recovery starts from.
//
// A checkpoint rolls: it is a row of parts, each a snapshot of one range of
// positions, and the oldest part is replaced as the journal grows. Its cost is
// therefore spread evenly, and recovery always has about as much to redo. A
// part is taken while writes go on, and is made exact by redoing the journal
// from the commit at which it was begun.
//
// The manifest lists the parts. Replacing it is what makes a part count.
package checkpoint

import (
	"encoding/json"

	"github.com/remudadb/remuda/dataplane/internal/frame"
	"github.com/remudadb/remuda/dataplane/internal/hlog"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/metaraft/view"
)

// Identity is what never changes about a store.
type Identity struct {
	Seed     view.HashSeed `json:"seed"`
	Log      view.LogID    `json:"log"`
	Geometry hlog.Geometry `json:"geometry"`
}

// Manifest describes a store as of one durable commit.
type Manifest struct {
	Identity Identity `json:"identity"`
	State    State    `json:"state"`
	Parts    Parts    `json:"parts"`
}

// NewManifest returns the manifest of an empty store.
func NewManifest(id Identity) *Manifest {
	start := hlog.Start(id.Log)
	return &Manifest{
		Identity: id,
		State:    State{Log: hlog.Extent{Begin: start, End: start}, Points: Points{}},
		Parts:    Parts{{To: op.End, Redo: 1}},
	}
}

func decodeManifest(path string, b []byte) (*Manifest, error) {
	_, body, err := frame.OpenAs(path, b, frame.Manifest)
	if err != nil {
		return nil, err
	}
	m := new(Manifest)
	if json.Unmarshal(body, m) != nil || len(m.Parts) == 0 {
		return nil, frame.Damaged(path, "it does not hold a manifest")
	}
	return m, nil
}

func (m *Manifest) encode() ([]byte, error) {
	body, err := json.Marshal(m)
	b := append(make([]byte, frame.HeaderSize, frame.HeaderSize+len(body)), body...)
	return frame.Seal(b, frame.Header{Kind: frame.Manifest}), err
}
