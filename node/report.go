package node

import (
	"github.com/remudadb/remuda/dataplane"
	"github.com/remudadb/remuda/metaraft"
	"github.com/remudadb/remuda/metaraft/view"
)

// Report is what a node says of itself. A meta node's figures are zero.
type Report struct {
	ID          view.NodeID   `json:"id"`
	Name        string        `json:"name"`
	Role        view.Role     `json:"role"`
	Address     string        `json:"address"`
	HTTPAddress string        `json:"http_address"`
	View        view.Number   `json:"view"`
	Slots       int           `json:"slots"`
	SlotRanges  view.SlotSet  `json:"slot_ranges"`
	Leader      bool          `json:"leader"`
	Standing    view.Standing `json:"standing,omitempty"`
	// Plan is the newest that has not ended, as far as a meta node knows.
	Plan *metaraft.Plan `json:"plan,omitempty"`
	// Balancing is only in the meta leader's report.
	Balancing *metaraft.Balancing `json:"balancing,omitempty"`
	// LostTouch names the members that the node's gossip has for dead. It is a hint.
	LostTouch []string `json:"lost_touch,omitempty"`
	// MemoryLimit is a data node's budget, and DiskLimit that of its cache of a shared tier.
	MemoryLimit int64 `json:"memory_limit,omitempty"`
	DiskLimit   int64 `json:"disk_limit,omitempty"`
	dataplane.Stats
	// denial is set by a survey whose credentials the node has refused.
	denial error
}

// Unleased reports whether the node lacks the lease that it needs to serve.
func (r *Report) Unleased() bool { return r.Tier != nil && !r.Tier.Leased }

func describe(member *view.Node) Report {
	return Report{
		ID: member.ID, Name: member.Name, Role: member.Role, Address: member.Address, HTTPAddress: member.HTTPAddress,
		View: member.View.Number, Slots: member.View.Slots.Len(), SlotRanges: member.View.Slots, Standing: member.Standing,
	}
}

func (n *run) report() Report {
	self := &n.self
	if m := n.known.Load(); m != nil {
		self = m.Node(n.self.ID)
	}
	report := describe(self)
	report.LostTouch = n.lostTouch()
	if n.config.Role == view.Data {
		report.Stats, report.MemoryLimit, report.DiskLimit = n.server.Stats(), n.config.Data.Memory, n.config.Data.Disk
		if trouble := n.trouble.Load(); trouble != nil {
			report.Trouble = *trouble
		}
		if report.State == dataplane.Starting && report.Standing == view.Retired {
			report.State = Retired
		}
		return report
	}
	select {
	case <-n.ready:
		report.State, report.Leader = dataplane.Serving, n.group.Load().Leader()
		report.Plan = n.group.Load().Plan()
		if report.Leader {
			report.Balancing = n.group.Load().Balancing()
		}
	default:
		report.State = dataplane.Starting
	}
	return report
}
