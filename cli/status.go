package cli

import (
	"encoding/json"
	"fmt"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/remudadb/remuda/dataplane"
	"github.com/remudadb/remuda/metaraft/view"
	"github.com/remudadb/remuda/node"
)

func statusCommand() *cli.Command {
	return &cli.Command{
		Name:  "status",
		Usage: "show the nodes; exit 0 only if every slot is served",
		Flags: []cli.Flag{
			addrFlag(),
			&cli.BoolFlag{Name: "json", Usage: "print JSON"},
			&cli.DurationFlag{Name: "wait", Usage: "wait up to this `TIME` for every slot to be served"},
		},
		Action: runStatus,
	}
}

func runStatus(c *cli.Context) error {
	if c.Duration("wait") < 0 {
		return usagef("--wait must not be negative")
	}
	status, err := awaitStatus(c, time.Now().Add(c.Duration("wait")))
	if err != nil {
		return err
	}
	if c.Bool("json") {
		err = json.NewEncoder(c.App.Writer).Encode(status)
	} else {
		err = printStatus(c.App.Writer, status)
	}
	if err == nil && status.SlotsServed < view.Slots {
		err = fmt.Errorf("%d of %d slots are not served: %s", view.Slots-status.SlotsServed, view.Slots, unservedReason(status))
	}
	return err
}

// awaitStatus returns the first status with every slot served, or else the last before deadline.
func awaitStatus(c *cli.Context, deadline time.Time) (node.Status, error) {
	for nextNote := time.Now().Add(time.Second); ; time.Sleep(statusPause) {
		m, err := awaitMap(c, time.Until(deadline))
		if err != nil {
			return node.Status{}, err
		}
		status := node.Survey(c.Context, m)
		if err := status.Denial(); err != nil {
			return status, err
		}
		if status.SlotsServed == view.Slots || time.Now().After(deadline) || c.Context.Err() != nil {
			return status, c.Context.Err()
		}
		if time.Now().After(nextNote) {
			nextNote = time.Now().Add(2 * time.Second)
			fmt.Fprintln(c.App.ErrWriter, "waiting:", unservedReason(status))
		}
	}
}

func unservedReason(status node.Status) string {
	var reasons []string
	for i := range status.Nodes {
		// A node that has failed stays in the map for a while after its slots have gone.
		report := &status.Nodes[i]
		gone := report.State == node.Retired || report.Standing == view.Failed && report.Slots == 0
		if report.Role == view.Data && !gone && (report.State != dataplane.Serving || report.Unleased()) {
			reasons = append(reasons, fmt.Sprintf("node %s is %s", plainText(report.Name), stateText(report)))
		}
	}
	if len(reasons) == 0 && len(status.Migrations)+len(status.Adoptions) > 0 {
		return "they are changing hands"
	}
	if len(reasons) == 0 {
		return "no data node owns them; start one with remuda node --role data"
	}
	return strings.Join(reasons, ", ")
}
