package metaraft

import (
	"context"
	"errors"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/remudadb/remuda/metaraft/internal/state"
	"github.com/remudadb/remuda/metaraft/view"
)

func sharedApplicant(name string) Applicant {
	a := newApplicant(name)
	a.Tier, a.Node.Shared = "tier", true
	return a
}

func newTierFixture(t *testing.T, failoverAfter time.Duration) *fixture {
	t.Parallel()
	f := newFixture(t)
	f.must(f.group.Close())
	f.config.FailoverAfter = failoverAfter
	f.must(f.start())
	return f
}

// keepRenewing renews a lease until the test ends.
func (f *fixture) keepRenewing(id view.NodeID) {
	var renewer sync.WaitGroup
	renewer.Go(func() {
		for pause(f.ctx, 50*time.Millisecond) {
			if err := f.client.RenewLease(f.ctx, id); isRefusal(err) {
				f.Error(err)
			}
		}
	})
	f.Cleanup(renewer.Wait)
}

func TestAnOperatorFailsANodeOverThroughAFollower(t *testing.T) {
	h := newHerd(t, 3)
	_, follower := h.roles()
	c, d1, d2 := h.client(new(atomic.Int32), follower), sharedApplicant("d1"), sharedApplicant("d2")
	_, err := c.Register(h.ctx, d1, d2)
	h.must(err)
	foreseen, err := c.Failover(h.ctx, "d1", true)
	h.must(err)
	h.must(c.RenewLease(h.ctx, d1.Node.ID))
	for range 2 {
		m, err := c.Failover(h.ctx, "d1", false)
		if h.must(err); len(m.Adoptions) != 1 || m.Adoptions[0].Slots != foreseen.Adoptions[0].Slots || m.Node(d1.Node.ID).Standing != view.Failed {
			t.Fatalf("failed over as %+v", m)
		}
	}
	_, noHeir := c.Failover(h.ctx, "d2", false)
	_, early := c.Points(h.ctx, d1.Node.ID)
	for i, err := range []error{noHeir, early, c.RenewLease(h.ctx, d1.Node.ID), c.RenewLease(h.ctx, "nobody")} {
		if !isRefusal(err) {
			t.Errorf("request %d got %v", i, err)
		}
	}
	_, err = c.ChangeLog(h.ctx, view.LogChange{Kind: view.CloseLog, Log: 1, Node: d2.Node.ID, Points: []byte("points")})
	h.must(err)
	if points, err := c.Points(h.ctx, d1.Node.ID); string(points) != "points" {
		t.Errorf("got %q, %v", points, err)
	}
	for _, report := range []view.Report{view.ReportTransfer, view.ReportTargetDone} {
		_, err = c.Report(h.ctx, foreseen.Adoptions[0].ID, report, "")
		h.must(err)
	}
	_, err = c.Register(h.ctx, sharedApplicant("d1"))
	h.must(err)
	d1.Cluster = foreseen.Cluster
	var refusal *RefusedError
	if _, err = c.Register(h.ctx, d1); !errors.As(err, &refusal) || !refusal.NotMember {
		t.Errorf("got %v", err)
	}
}

func TestALeaderWithoutAQuorumRenewsNoLease(t *testing.T) {
	h := newHerd(t, 3)
	leader, _ := h.roles()
	c, d1 := h.client(new(atomic.Int32), leader), sharedApplicant("d1")
	_, err := c.Register(h.ctx, d1)
	h.must(err)
	h.must(errors.Join(h.groups[(leader+1)%3].Close(), h.groups[(leader+2)%3].Close()))
	ctx, cancel := context.WithTimeout(h.ctx, 2*heartbeatTimeout)
	defer cancel()
	if err := c.RenewLease(ctx, d1.Node.ID); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("got %v", err)
	}
}

func TestTheLeaderFailsASilentNodeOver(t *testing.T) {
	const failoverAfter = time.Second
	f := newTierFixture(t, failoverAfter)
	d1, d2 := sharedApplicant("d1"), sharedApplicant("d2")
	known := f.register(d1, d2).Map
	f.keepRenewing(d2.Node.ID)
	began := time.Now()
	f.must(f.client.RenewLease(f.ctx, d1.Node.ID))
	m, err := f.client.Watch(f.ctx, known)
	f.must(err)
	if took := time.Since(began); took < failoverAfter/2 || m.Node(d1.Node.ID).Standing != view.Failed || m.AdoptionOf(d2.Node.ID) == nil {
		t.Errorf("after %v: %+v", took, m)
	}
}

func TestNewcomersReplaceOnlySilentNamesakes(t *testing.T) {
	f := newTierFixture(t, time.Second)
	d1, d2, d3 := sharedApplicant("d1"), sharedApplicant("d2"), sharedApplicant("d3")
	f.register(d1, d2, d3)
	f.keepRenewing(d3.Node.ID)
	presuming := state.Command{Request: "r", Register: &state.Register{
		Applicants: []state.Applicant{{Node: sharedApplicant("d3").Node, Tier: "tier", Replace: d3.Node.ID}},
	}}
	if _, err := askLeader[Admission](f.ctx, f.client, registerPath, 0, presuming); !isRefusal(err) || !strings.Contains(err.Error(), "is taken") {
		t.Errorf("got %v", err)
	}
	heirs := []Applicant{sharedApplicant("d1"), sharedApplicant("d2")}
	m := f.register(heirs...).Map
	for i, old := range []Applicant{d1, d2} {
		if a := m.AdoptionOf(heirs[i].Node.ID); a == nil || a.Source != old.Node.ID || a.Slots != m.Node(old.Node.ID).View.Slots {
			t.Errorf("%s adopts %+v", old.Node.Name, a)
		}
	}
}
