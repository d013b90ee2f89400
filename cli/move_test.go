package cli

import (
	"strings"
	"testing"

	"github.com/remudadb/remuda/metaraft"
	"github.com/remudadb/remuda/metaraft/view"
	"github.com/remudadb/remuda/node"
)

func TestWrongUsageOfMovesIsFoundBeforeTheClusterIsAsked(t *testing.T) {
	for line, want := range map[string]string{
		"migrate --from a --to b":                         "--fraction 10%)",
		"migrate --from a --to b --slots 1 --fraction 1%": "--fraction 10%)",
		"migrate --from a --to a --slots 1":               "must differ",
		"migrate --from a --to b --slots 9-1":             "rising range",
		"migrate --from a --to b --fraction 10":           "at most 100%",
		"migrate --from a --to b --fraction NaN":          "at most 100%",
		"scale-out":                                       "scale-out NAME",
		"scale-in a/b":                                    "not a node name",
		"rebalance --by luck":                             "--by must be slots",
		"rebalance --auto yes":                            "--auto must be on or off",
		"rebalance --auto on --by slots":                  "--auto balances by load",
		"rebalance --retry-timeout 0s":                    "must be positive",
		"cancel last":                                     "not the id of a migration",
	} {
		var stderr strings.Builder
		// The address is none, so that a line that is wrongly accepted reaches nobody.
		code := run(t.Context(), commands(), append(strings.Fields(line), "--addr", "none"), nil, &stderr, &stderr)
		if code != exitUsage || !strings.Contains(stderr.String(), want) {
			t.Errorf("%s: exit code %d, %q", line, code, &stderr)
		}
	}
}

func halfMoved() node.Plan {
	return node.Plan{
		Plan: metaraft.Plan{
			ID: 2, Goal: metaraft.Goal{Kind: metaraft.ScaleOut, Node: "d2"}, State: metaraft.PlanRunning, Slots: 512, SlotsMoved: 256, LastMigration: 7,
		},
		Migrations: []node.Migration{{
			ID: 7, From: "d1", To: "d2", Slots: 256, SlotRanges: view.SlotRange(256, 511), Phase: "migrate", Progress: 0.5, Trouble: "d2: the disk is full",
		}},
	}
}

func TestStatusShowsThePlanAndItsMigrations(t *testing.T) {
	plan := halfMoved()
	const want = `plan 2 (scale-out d2): running, 256 of 512 slots moved; remuda cancel 7 stops it
migration 7: d1 to d2, 256 slots (256-511), phase migrate, 50%; d2: the disk is full
`
	if got := movementText(node.Status{Plan: &plan.Plan, Migrations: plan.Migrations}); got != want {
		t.Error(got)
	}
}

func TestProgressLinesComeOnlyWithNews(t *testing.T) {
	var out strings.Builder
	plan, show := halfMoved(), planLines(&out)
	show(&plan)
	show(&plan)
	plan.State, plan.SlotsMoved, plan.Migrations = metaraft.PlanRetiring, 512, nil
	show(&plan)
	const want = `384 of 512 slots moved; migration 7, d1 to d2: migrate; d2: the disk is full
512 of 512 slots moved; waiting for d2 to retire
`
	if out.String() != want {
		t.Error(out.String())
	}
}

func TestStatusShowsBalancingAndAHotSlot(t *testing.T) {
	findings := &metaraft.Findings{
		Load: 12345.6, Busiest: "d1", Ratio: 2.4, HotSlots: []metaraft.HotSlot{{Slot: 866, Owner: "d1", Share: 0.6}}, Notes: []string{"a note"},
	}
	const want = `automatic balancing is on
load 3s ago: 12,345 operations a second; the busiest node, d1, has 2.40 times the mean
hot slot 866 on d1 has 60% of the load, and can't be split: spread it over more keys or hash tags
a note
`
	if got := movementText(node.Status{Balancing: metaraft.Balancing{Auto: true, Findings: findings, AgeSeconds: 3.2}}); got != want {
		t.Error(got)
	}
}
