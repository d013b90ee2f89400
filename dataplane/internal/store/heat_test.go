package store

import (
	"math"
	"testing"

	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/metaraft/view"
)

func TestHeatFollowsAPatternThatRepeatsWithEachGroup(t *testing.T) {
	t.Parallel()
	const rounds = 400
	s, _ := tinySetup().start(t)
	session, p := s.NewSession(), s.NewPipeline()
	ops := make([]op.Op, groupSize)
	for i := range ops {
		ops[i] = get(map[bool]string{true: "rare", false: "common"}[i%4 == 0])
		p.add(string(ops[i].Key))
	}
	for range rounds {
		run(t, session, ops...)
		_, _, err := p.Run(testContext(t), 0, program(func(int, *Tx) bool { return true }))
		must(t, err)
	}
	rare, bytes, _ := s.SlotLoad(view.SlotOf([]byte("rare")))
	common, _, _ := s.SlotLoad(view.SlotOf([]byte("common")))
	if share := float64(rare) / (2 * rounds * groupSize); rare+common != 2*rounds*groupSize || math.Abs(share-0.25) > 0.08 || bytes != 4*rare {
		t.Errorf("%d and %d operations, and %d bytes", rare, common, bytes)
	}
}
