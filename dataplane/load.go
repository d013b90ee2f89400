package dataplane

import (
	"context"

	"github.com/remudadb/remuda/dataplane/internal/store"
	"github.com/remudadb/remuda/metaraft/view"
)

// Load returns what each slot has cost the node. It fails while the node does not serve.
func (s *Server) Load(ctx context.Context) (*view.Load, error) {
	load := new(view.Load)
	return load, s.useStore(ctx, func(st *store.Store, _ context.Context) error {
		load.Incarnation, load.Capacity = st.Incarnation(), st.Capacity()
		for slot := range view.Slot(view.Slots) {
			if operations, bytes, keys := st.SlotLoad(slot); operations > 0 || keys > 0 {
				load.Slots = append(load.Slots, view.SlotLoad{Slot: slot, Operations: operations, Bytes: bytes, Keys: keys})
			}
		}
		return nil
	})
}
