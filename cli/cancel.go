package cli

import (
	"errors"
	"fmt"
	"strconv"

	"github.com/urfave/cli/v2"

	"github.com/remudadb/remuda/metaraft"
	"github.com/remudadb/remuda/metaraft/view"
)

func cancelCommand() *cli.Command {
	return &cli.Command{
		Name:      "cancel",
		Usage:     "cancel a migration, and stop its plan",
		ArgsUsage: "ID",
		Flags:     planFlags(&cli.BoolFlag{Name: "force", Usage: "go on without a side that is gone for good, though data is lost"}),
		Action:    runCancel,
	}
}

func runCancel(c *cli.Context) error {
	if err := wantArgs(c, 1, 1); err != nil {
		return err
	}
	id, err := strconv.ParseUint(c.Args().First(), 10, 64)
	if err != nil {
		return usagef("%q is not the id of a migration: remuda status lists them", c.Args().First())
	}
	operator, err := newOperator(c, "")
	if err != nil {
		return err
	}
	request := metaraft.CancelRequest{Migration: view.MigrationID(id), Force: c.Bool("force"), DryRun: c.Bool("dry-run")}
	if request.Force && !request.DryRun {
		// The loss is stated before it happens.
		foreseen, err := operator.Cancel(c.Context, metaraft.CancelRequest{Migration: request.Migration, Force: true, DryRun: true})
		if err != nil {
			return err
		}
		if foreseen.Loss != "" {
			fmt.Fprintln(c.App.ErrWriter, "this will lose", plainText(foreseen.Loss))
		}
	}
	done, err := operator.Cancel(c.Context, request)
	if err != nil {
		return err
	}
	text := plainText(done.Effect)
	if done.Loss != "" {
		text += "\nloss: " + plainText(done.Loss)
	}
	if request.DryRun {
		text += "\ndry run: nothing was changed"
	}
	if _, err := fmt.Fprintln(c.App.Writer, text); err != nil || done.Plan == 0 || request.DryRun || c.Bool("detach") {
		return err
	}
	plan, err := operator.Await(c.Context, done.Plan, 0)
	if err == nil {
		plan, err = followPlan(c, operator, plan)
	}
	if err != nil {
		return err
	}
	// The plan is done if its last step ended just before the cancellation came.
	if plan.State != metaraft.PlanCancelled && plan.State != metaraft.PlanDone {
		return errors.New(planText(&plan.Plan))
	}
	_, err = fmt.Fprintln(c.App.Writer, planText(&plan.Plan))
	return err
}
