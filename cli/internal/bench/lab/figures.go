package lab

import (
	"context"
	"encoding/json"
	"fmt"

	"github.com/remudadb/remuda/dataplane"
)

// Figures are a data node's counts since its start.
type Figures struct {
	Name      string
	State     dataplane.State
	Held      int64  `json:"keys"`
	DiskReads uint64 `json:"disk_reads"`
	Tier      dataplane.TierStats
	// These are what it has received as a target. Keys and bytes include the references.
	Keys           int64 `json:"migrated_keys"`
	Bytes          int64 `json:"migrated_bytes"`
	References     int64 `json:"migrated_references"`
	ReferenceBytes int64 `json:"migrated_reference_bytes"`
}

// FiguresOf refuses a node that does not serve, whose zeros would pass for counts.
func (l *Lab) FiguresOf(ctx context.Context, addr, name string) (Figures, error) {
	text, err := Output(ctx, l.Binary, "status", "--json", "--addr", addr)
	if err != nil {
		return Figures{}, err
	}
	var status struct{ Nodes []Figures }
	if err := json.Unmarshal(text, &status); err != nil {
		return Figures{}, err
	}
	for _, n := range status.Nodes {
		if n.Name == name && n.State == dataplane.Serving {
			return n, nil
		}
	}
	return Figures{}, fmt.Errorf("%s does not serve: %.2000s", name, text)
}
