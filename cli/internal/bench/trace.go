package bench

import (
	"math"
	"math/rand/v2"

	"github.com/remudadb/remuda/metaraft/view"
)

// step is one operation of a trace: a key's index, and whether to overwrite it.
type step uint32

const writeBit = 1 << 31

func (s step) index() uint64 { return uint64(s &^ writeBit) }
func (s step) writes() bool  { return s&writeBit != 0 }

// A trace has twice as many steps as there are keys, within these bounds.
const (
	leastSteps = 1 << 16
	mostSteps  = 1 << 26 // 256 MiB
)

// drawTrace draws a run's operations, the same for the same Config. Sessions
// start at different steps and go round.
func drawTrace(c *Config) []step { return drawSteps(c, 2*c.Keys) }

func drawSteps(c *Config, steps uint64) []step {
	random := rand.New(rand.NewPCG(c.Keys, uint64(c.Sessions)))
	draw := func() uint64 { return random.Uint64N(c.Keys) }
	if c.Distribution == Zipf {
		ranks, stride := newZipf(c.Keys), scatterStride(c.Keys)
		draw = func() uint64 { return (ranks.at(random.Float64()) + 1) * stride % c.Keys }
	}
	confine := confiner(c)
	writeShare := map[Workload]float64{A: 0.5, B: 0.05}[c.Workload]
	trace := make([]step, min(max(steps, leastSteps), mostSteps))
	for i := range trace {
		trace[i] = step(confine(draw()))
		if writeShare > 0 && random.Float64() < writeShare {
			trace[i] |= writeBit
		}
	}
	return trace
}

// confiner returns a function that replaces a key by the next one within the run's
// slots, or by itself if none is near.
func confiner(c *Config) func(index uint64) uint64 {
	if c.Within == nil {
		return func(index uint64) uint64 { return index }
	}
	const near = 4096
	r := newRecords(c)
	return func(index uint64) uint64 {
		for ahead := range uint64(near) {
			if next := (index + ahead) % c.Keys; c.Within.Has(view.SlotOf(r.keyOf(next))) {
				return next
			}
		}
		return index
	}
}

// scatterStride returns a multiplier that permutes the keys and puts
// neighbouring ranks far apart, so that hot records share no page.
func scatterStride(keys uint64) uint64 {
	for stride := uint64(float64(keys) / math.Phi); ; stride++ {
		divisor, rest := keys, stride
		for rest != 0 {
			divisor, rest = rest, divisor%rest
		}
		if divisor == 1 {
			return stride
		}
	}
}

const skew = 0.99

// zipf draws ranks as YCSB does, by the method of Gray and others. The standard
// library's generator needs a skew above 1.
type zipf struct {
	ranks         uint64
	first, second float64 // the cumulative shares of the two top ranks
	eta           float64
}

func newZipf(ranks uint64) zipf {
	total := harmonic(ranks)
	z := zipf{ranks: ranks, first: 1 / total, second: harmonic(2) / total}
	z.eta = (1 - math.Pow(2/float64(ranks), 1-skew)) / (1 - z.second)
	return z
}

// at returns the rank, from 0, at a quantile in [0, 1).
func (z zipf) at(quantile float64) uint64 {
	switch {
	case quantile < z.first:
		return 0
	case quantile < z.second:
		return 1
	}
	return min(uint64(float64(z.ranks)*math.Pow(1-z.eta*(1-quantile), 1/(1-skew))), z.ranks-1)
}

// harmonic sums 1/i^skew up to n. Past the first terms, an integral is as good.
func harmonic(n uint64) float64 {
	summed := min(n, 10_000)
	integral := func(upTo uint64) float64 { return math.Pow(float64(upTo)+0.5, 1-skew) / (1 - skew) }
	sum := integral(n) - integral(summed)
	for i := range summed {
		sum += math.Pow(float64(i+1), -skew)
	}
	return sum
}
