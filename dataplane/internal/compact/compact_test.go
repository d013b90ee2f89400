package compact

import (
	"math/rand/v2"
	"testing"

	"github.com/remudadb/remuda/dataplane/internal/op"
)

func TestWhenTheLogIsSampledAgain(t *testing.T) {
	const size, then = 16_000, 1_000_000
	for name, c := range map[string]struct {
		after, deadline op.Time
		size, replaced  int64
		due             bool
	}{
		"nothing has changed":       {after: 100 * patience, size: size},
		"a little was replaced":     {after: patience - 1, size: size, replaced: 1},
		"that was long ago":         {after: patience, size: size, replaced: 1, due: true},
		"much was replaced":         {size: size, replaced: size / 16, due: true},
		"it has grown a little":     {size: size + size/8},
		"it has grown by a quarter": {size: size + size/4, due: true},
		"it is small":               {size: 1000, replaced: size},
		"its keys still live":       {after: 2 * rest, deadline: then + 3*rest, size: size},
		"its keys have expired":     {after: rest, deadline: then + 1, size: size, due: true},
		"but it was just sampled":   {after: rest - 1, deadline: then + 1, size: size},
	} {
		p := Policy{Slack: 1000}
		if !p.Due(then, size, 0) {
			t.Fatal("a log that was never sampled is not due")
		}
		p.Plan(then, size, 0, []Probe{{Size: 10, Live: 10, Deadline: c.deadline}})
		if due := p.Due(then+c.after, c.size, c.replaced); due != c.due {
			t.Errorf("%s: due is %t", name, due)
		}
	}
}

func TestAPlanLeavesALogThatNeedsNoOther(t *testing.T) {
	const size = 1_000_000
	for percent := range int64(101) {
		drop := new(Policy).Plan(1, size, 0, []Probe{{Size: 100, Live: percent}})
		live := size * percent / 100
		if left := size - drop; left < live || live*100 < left*startPercent || percent > startPercent && drop != 0 {
			t.Errorf("with %d%% live, it drops %d bytes", percent, drop)
		}
	}
}

func TestProbesSpreadOverTheLog(t *testing.T) {
	for i, offset := range Probes(probes*1000, rand.New(rand.NewPCG(1, 1))) {
		if offset/1000 != int64(i) {
			t.Errorf("probe %d is at %d", i, offset)
		}
	}
}
