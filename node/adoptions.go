package node

import (
	"slices"

	"github.com/remudadb/remuda/dataplane"
	"github.com/remudadb/remuda/metaraft/view"
)

// Adoption is slots of a failed node on their way to an heir, as the map and the
// heir have it. Its Phase is the heir's, or "waiting" until that has begun.
type Adoption Migration

func describeAdoptions(m *view.Map, reports []Report) []Adoption {
	described := make([]Adoption, len(m.Adoptions))
	for i := range m.Adoptions {
		a := &m.Adoptions[i]
		described[i] = Adoption{
			ID: a.ID, From: nameOf(m, a.Source), To: nameOf(m, a.Heir),
			Slots: a.Slots.Len(), SlotRanges: a.Slots, Phase: "waiting", Transferred: a.Transferred,
		}
		if j := slices.IndexFunc(reports, func(r Report) bool { return r.ID == a.Heir }); j >= 0 {
			described[i].hear(&reports[j])
		}
	}
	return described
}

func (a *Adoption) hear(heir *Report) {
	if stats := heir.Migration; stats != nil && stats.ID == a.ID {
		a.Phase, a.Progress, a.Trouble = stats.Phase, stats.Progress, stats.Trouble
	}
	if heir.State != dataplane.Serving {
		a.Trouble = "node " + heir.Name + " is " + string(heir.State)
	}
}
