package cli

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/remudadb/remuda/metaraft"
	"github.com/remudadb/remuda/metaraft/view"
	"github.com/remudadb/remuda/node"
)

func migrateCommand() *cli.Command {
	return &cli.Command{
		Name:  "migrate",
		Usage: "move slots from one data node to another",
		Flags: planFlags(
			&cli.StringFlag{Name: "from", Usage: "the `NAME` of the source"},
			&cli.StringFlag{Name: "to", Usage: "the `NAME` of the target"},
			&cli.StringFlag{Name: "slots", Usage: "the `SLOTS` to move, as in 0-1637,9000"},
			&cli.StringFlag{Name: "fraction", Usage: "the `PART` of the source's slots to move, as in 10%"},
		),
		Action: func(c *cli.Context) error {
			goal, err := migrationGoal(c)
			if err != nil {
				return err
			}
			return reach(c, goal, goal.To)
		},
	}
}

func migrationGoal(c *cli.Context) (goal metaraft.Goal, err error) {
	goal = metaraft.Goal{Kind: metaraft.Migrate, From: c.String("from"), To: c.String("to")}
	slots, fraction := c.String("slots"), c.String("fraction")
	if err := wantArgs(c, 0, 0); err != nil {
		return goal, err
	}
	if goal.From == "" || goal.To == "" || (slots == "") == (fraction == "") {
		return goal, usagef("usage: %s --from NAME --to NAME (--slots 0-1637 | --fraction 10%%)", c.Command.HelpName)
	}
	if err := goal.Slots.UnmarshalText([]byte(slots)); err != nil {
		return goal, usagef("--slots: %w", err)
	}
	if fraction != "" {
		number, percent := strings.CutSuffix(fraction, "%")
		if goal.Fraction, err = strconv.ParseFloat(number, 64); percent {
			goal.Fraction /= 100
		}
		if err != nil || !(goal.Fraction > 0 && goal.Fraction <= 1) {
			return goal, usagef("--fraction %q must be above 0%% and at most 100%%, as in 10%% or 0.1", fraction)
		}
	}
	return goal, nil
}

func scaleOutCommand() *cli.Command {
	return scaleCommand(metaraft.ScaleOut, "give a data node an even share of the slots")
}

func scaleInCommand() *cli.Command {
	return scaleCommand(metaraft.ScaleIn, "move all slots off a data node, so that it can be switched off")
}

func scaleCommand(kind metaraft.GoalKind, usage string) *cli.Command {
	return &cli.Command{
		Name: string(kind), Usage: usage, ArgsUsage: "NAME", Flags: planFlags(),
		Action: func(c *cli.Context) error {
			if err := wantArgs(c, 1, 1); err != nil {
				return err
			}
			goal, newcomer := metaraft.Goal{Kind: kind, Node: c.Args().First()}, ""
			if kind == metaraft.ScaleOut {
				newcomer = goal.Node
			}
			return reach(c, goal, newcomer)
		},
	}
}

// planFlags returns own, and those that every command that moves slots has.
func planFlags(own ...cli.Flag) []cli.Flag {
	return append(own,
		&cli.BoolFlag{Name: "dry-run", Usage: "say what would be done, and change nothing"},
		&cli.BoolFlag{Name: "detach", Usage: "return once the cluster has taken the request"},
		addrFlag(),
		&cli.DurationFlag{Name: "retry-timeout", Value: 2 * time.Minute, Usage: "give up once no meta node has answered for this `TIME`"},
	)
}

// newOperator finds the cluster. It gives newcomer, if that names a node, a moment to join.
func newOperator(c *cli.Context, newcomer string) (*node.Operator, error) {
	if c.Duration("retry-timeout") <= 0 {
		return nil, usagef("--retry-timeout must be positive")
	}
	addresses, err := addrs(c)
	if err != nil {
		return nil, err
	}
	for deadline := time.Now().Add(mapPatience); ; time.Sleep(statusPause) {
		m, err := firstMap(c, 0)
		if err != nil {
			return nil, err
		}
		if newcomer == "" || time.Now().After(deadline) || slices.ContainsFunc(m.Nodes, func(n view.Node) bool { return n.Name == newcomer }) {
			return node.NewOperator(m, addresses, c.Duration("retry-timeout")), nil
		}
	}
}

// reach has the cluster reach goal, as the flags say.
func reach(c *cli.Context, goal metaraft.Goal, newcomer string) error {
	if err := (&metaraft.PlanRequest{Goal: goal}).Validate(); err != nil {
		return usageError{err}
	}
	operator, err := newOperator(c, newcomer)
	if err != nil {
		return err
	}
	began := time.Now()
	plan, err := operator.Start(c.Context, goal, c.Bool("dry-run"))
	if err != nil {
		return err
	}
	out := c.App.Writer
	fmt.Fprint(out, findingsText(plan.Findings, "load"))
	if plan.ID == 0 && plan.State == metaraft.PlanDone {
		_, err := fmt.Fprintln(out, "nothing to do:", alreadySo(goal))
		return err
	}
	if c.Bool("dry-run") || c.Bool("detach") {
		_, err := fmt.Fprint(out, movesText(&plan.Plan), planText(&plan.Plan), "\n")
		return err
	}
	fmt.Fprint(out, movesText(&plan.Plan))
	if plan, err = followPlan(c, operator, plan); err != nil {
		return err
	}
	if plan.State != metaraft.PlanDone {
		return errors.New(planText(&plan.Plan))
	}
	_, err = fmt.Fprintf(out, "moved %d slots in %v\n", plan.SlotsMoved, time.Since(began).Round(time.Millisecond))
	if err == nil && goal.Kind == metaraft.ScaleIn {
		_, err = fmt.Fprintln(out, alreadySo(goal))
	}
	return err
}

// alreadySo describes a cluster that has reached goal.
func alreadySo(goal metaraft.Goal) string {
	switch {
	case goal.Kind == metaraft.ScaleOut:
		return goal.Node + " has its share of the slots"
	case goal.Kind == metaraft.ScaleIn:
		return goal.Node + " has retired, and can be switched off"
	case goal.By == metaraft.ByLoad:
		return "no move would make the load notably more even"
	case goal.Kind == metaraft.Rebalance:
		return "the slots are spread evenly"
	case goal.Fraction != 0:
		return fmt.Sprintf("the latest plan has moved that fraction, or %s has no slots; --slots moves more", goal.From)
	}
	return goal.To + " owns those slots"
}
