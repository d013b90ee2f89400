// Package compact decides when the log on disk is compacted, how far, and how
// fast. It does no I/O; the store carries its decisions out.
//
// The store can't count its garbage: a blind upsert does not know what it
// replaced, and a record on disk expires unseen. So it samples the log.
package compact

import (
	"math/rand/v2"
	"slices"

	"github.com/remudadb/remuda/dataplane/internal/op"
)

const (
	// Compaction starts when less than startPercent of the log is live, and
	// goes on until stopPercent is. The gap keeps sampling error from starting
	// it again at once.
	startPercent = 52
	stopPercent  = 66

	probes = 16
	// Without a reason to think that the log has changed much, it is sampled
	// again after patience, and never before rest; both are in milliseconds.
	patience = 60_000
	rest     = 2_000
)

// Probes returns offsets at which to sample a log of the given size: one in
// each of equal stretches, since garbage gathers by age.
func Probes(size int64, random *rand.Rand) []int64 {
	offsets := make([]int64, probes)
	for i := range offsets {
		offsets[i] = int64((float64(i) + random.Float64()) / probes * float64(size))
	}
	return offsets
}

// Probe is what one stretch of the log held.
type Probe struct {
	Size, Live int64
	// Deadline is the mean of its live records that have one, or zero.
	Deadline op.Time
}

// Policy remembers the last sample.
type Policy struct {
	// Slack is a size of log that is not worth compacting.
	Slack int64

	sampled    op.Time
	size       int64 // the least since then
	superseded int64
	deadline   op.Time
}

// Due reports whether to sample. Superseded counts the bytes, known or guessed,
// that writes have ever replaced. Growth counts too: what came may expire.
func (p *Policy) Due(now op.Time, size, superseded int64) bool {
	changed := superseded - p.superseded
	p.size = min(p.size, size)
	switch {
	case size <= p.Slack:
		return false
	case p.sampled == 0 || changed >= max(size/16, p.Slack/4) || size-p.size >= max(p.size/4, p.Slack/4):
		return true
	case p.deadline != 0 && now >= p.deadline:
		return now >= p.sampled+rest
	}
	return changed > 0 && now >= p.sampled+patience
}

// Plan takes a sample, and returns how many bytes compaction should drop.
func (p *Policy) Plan(now op.Time, size, superseded int64, sample []Probe) (drop int64) {
	var live float64
	var deadlines []op.Time
	for _, probe := range sample {
		live += float64(probe.Live) / float64(probe.Size) / float64(len(sample))
		if probe.Deadline != 0 {
			deadlines = append(deadlines, probe.Deadline)
		}
	}
	p.sampled, p.size, p.superseded, p.deadline = now, size, superseded, 0
	if len(deadlines) > 0 {
		p.deadline = slices.Min(deadlines)
	}
	if live*100 >= startPercent {
		return 0
	}
	return size - int64(live*float64(size)*100/stopPercent)
}

// Allowance returns how much writers may append once a compaction has started,
// before they have to keep pace with it.
func (p *Policy) Allowance(size int64) int64 { return size/8 + p.Slack/2 }

// Earned returns how much more writers may append after compaction has passed
// over some bytes. It is less than was dropped, so that the log shrinks, but
// never nothing, so that a long live stretch only slows writers down.
func Earned(passed, dropped int64) int64 { return max(dropped*3/4, passed/8) }
