package state

import (
	"fmt"
	"slices"

	"github.com/remudadb/remuda/metaraft/view"
)

// RemoveMeta takes a meta node out of the cluster, and frees its name.
type RemoveMeta struct {
	Name string `json:"name"`
}

// Target returns the member to be removed, or why none may be.
func (r RemoveMeta) Target(s *State) (*Member, error) {
	member := s.Named(r.Name)
	switch {
	case member == nil:
		return nil, fmt.Errorf("the cluster has no node named %.80q: see remuda status", r.Name)
	case member.Role != view.Meta:
		return nil, fmt.Errorf("%s is a data node: use remuda scale-in", r.Name)
	case len(s.MetaNodes()) == 1:
		return nil, fmt.Errorf("%s is the last meta node: join another first", r.Name)
	}
	return member, nil
}

func (s *State) removeMeta(remove RemoveMeta) error {
	if _, err := remove.Target(s); err != nil {
		return err
	}
	s.Members = slices.DeleteFunc(s.Members, func(m Member) bool { return m.Name == remove.Name })
	return nil
}

// MetaNodes returns the ids of the members that are meta nodes.
func (s *State) MetaNodes() (ids []view.NodeID) {
	for i := range s.Members {
		if s.Members[i].Role == view.Meta {
			ids = append(ids, s.Members[i].ID)
		}
	}
	return ids
}
