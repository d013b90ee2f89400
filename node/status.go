package node

import (
	"context"
	"fmt"
	"net/http"
	"time"

	"github.com/remudadb/remuda/dataplane"
	"github.com/remudadb/remuda/metaraft"
	"github.com/remudadb/remuda/metaraft/view"
)

// The states that only a survey gives.
const (
	// Unreachable is that of a node that did not answer.
	Unreachable dataplane.State = "unreachable"
	// Retired is that of a node that has been scaled in, whether it runs or not.
	Retired dataplane.State = "retired"
)

// reportTime bounds the wait for one node's report.
const reportTime = 2 * time.Second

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

// Status is the state of a whole cluster.
type Status struct {
	Cluster    view.ClusterID `json:"cluster"`
	MapVersion uint64         `json:"map_version"`
	// SlotsServed counts the slots that a serving node says it owns, and has the lease for.
	SlotsServed int         `json:"slots_served"`
	Nodes       []Report    `json:"nodes"`
	Migrations  []Migration `json:"migrations"`
	Adoptions   []Adoption  `json:"adoptions"`
	// Logs is empty without a shared tier.
	Logs []Log `json:"logs"`
	// Plan is nil if all have ended, or no meta node answers.
	Plan *metaraft.Plan `json:"plan"`
	// Balancing has findings only if the meta leader answers.
	Balancing metaraft.Balancing `json:"balancing"`
}

// Denial returns the refusal of the survey's credentials, unless some node has taken them.
func (s *Status) Denial() (err error) {
	for i := range s.Nodes {
		if report := &s.Nodes[i]; report.denial != nil {
			err = report.denial
		} else if report.State != Unreachable && !report.Standing.Gone() {
			return nil
		}
	}
	return err
}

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

// Survey asks every node of m for its report, but for retired and failed ones. One that
// does not answer within two seconds is listed as m has it, as [Unreachable], with
// the reason as its Trouble.
func Survey(ctx context.Context, m *view.Map) Status {
	return summarize(m, gatherReports(ctx, m, reportTime))
}

func summarize(m *view.Map, reports []Report) Status {
	status := Status{
		Cluster: m.Cluster, MapVersion: m.Version, SlotsServed: slotsServed(reports),
		Nodes: reports, Migrations: describeMigrations(m, reports), Adoptions: describeAdoptions(m, reports), Logs: describeLogs(m),
	}
	status.Balancing.Auto = m.AutoBalance
	led := false
	for i := range reports {
		// The leader's word stands, even that there is no plan.
		if report := &reports[i]; report.Leader || !led && report.Plan != nil {
			status.Plan, led = report.Plan, report.Leader
		}
		if reports[i].Balancing != nil {
			status.Balancing = *reports[i].Balancing
		}
		reports[i].Plan, reports[i].Balancing = nil, nil
	}
	return status
}

func gatherReports(ctx context.Context, m *view.Map, patience time.Duration) []Report {
	return askForReports(ctx, m, patience, func(ctx context.Context, member *view.Node, report *Report) error {
		return call(ctx, member, http.MethodGet, nodePath, report)
	})
}

func askForReports(ctx context.Context, m *view.Map, patience time.Duration, ask func(context.Context, *view.Node, *Report) error) []Report {
	reports := make([]Report, len(m.Nodes))
	eachNode(m, func(i int, member *view.Node) {
		ctx, cancel := context.WithTimeout(ctx, patience)
		defer cancel()
		if member.Standing.Gone() {
			reports[i] = describe(member)
			if reports[i].State = Retired; member.Standing == view.Failed {
				reports[i].State = dataplane.Failed
			}
		} else if err := ask(ctx, member, &reports[i]); err != nil {
			reports[i] = describe(member)
			reports[i].State, reports[i].Trouble = Unreachable, fmt.Sprint(err)
			if denied(err) {
				reports[i].denial = err
			}
		}
	})
	return reports
}

func slotsServed(reports []Report) int {
	var served view.SlotSet
	for i := range reports {
		if reports[i].State != dataplane.Serving || reports[i].Unleased() {
			continue
		}
		for first, last := range reports[i].SlotRanges.Ranges() {
			for slot := first; slot <= last; slot++ {
				served.Add(slot)
			}
		}
	}
	return served.Len()
}
