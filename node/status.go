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
		return exchange(ctx, member, http.MethodGet, nodePath, nil, report)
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

func nameOf(m *view.Map, id view.NodeID) string {
	if member := m.Node(id); member != nil {
		return member.Name
	}
	return ""
}
