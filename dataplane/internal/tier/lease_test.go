package tier

import (
	"testing"
	"time"

	"github.com/remudadb/remuda/metaraft/view"
)

func TestALeaseCountsFromWhenItWasAskedFor(t *testing.T) {
	var lease Lease
	now := time.Now()
	if lease.Left(now) > 0 {
		t.Error("a new lease holds")
	}
	lease.Renew(now.Add(-time.Second))
	// An answer that was overtaken takes nothing back.
	lease.Renew(now.Add(-time.Minute))
	if left := lease.Left(now); left != view.LeaseTime-time.Second {
		t.Errorf("%v are left", left)
	}
}
