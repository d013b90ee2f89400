package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/urfave/cli/v2"

	"github.com/remudadb/remuda/dataplane"
	"github.com/remudadb/remuda/metaraft/view"
	"github.com/remudadb/remuda/node"
)

const (
	// mapPatience is the least time that a node that is starting gets to answer.
	mapPatience = 3 * time.Second
	// mapAttemptTime keeps one silent address from hiding the others.
	mapAttemptTime = 2 * time.Second
	statusPause    = 50 * time.Millisecond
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

// awaitMap checks the usage of a command without arguments, and returns the map
// of the first node of --addr to answer.
func awaitMap(c *cli.Context, patience time.Duration) (*view.Map, error) {
	if err := wantArgs(c, 0, 0); err != nil {
		return nil, err
	}
	return firstMap(c, patience)
}

// firstMap returns the map of the first node of --addr to answer.
func firstMap(c *cli.Context, patience time.Duration) (*view.Map, error) {
	addresses, err := addrs(c)
	if err != nil {
		return nil, err
	}
	for deadline := time.Now().Add(max(patience, mapPatience)); time.Now().Before(deadline); time.Sleep(statusPause) {
		denials := 0
		for _, address := range addresses {
			ctx, cancel := context.WithTimeout(c.Context, mapAttemptTime)
			var m *view.Map
			m, err = node.FetchMap(ctx, address)
			cancel()
			if err == nil || c.Context.Err() != nil {
				return m, c.Context.Err()
			}
			if errors.Is(err, dataplane.ErrDenied) {
				if denials++; denials == len(addresses) {
					return nil, deniedAt(address, err)
				}
			}
		}
	}
	return nil, fmt.Errorf("can't reach a cluster at %s (%w): start one with remuda up, or set --addr", strings.Join(addresses, ","), err)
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

func stateText(report *node.Report) string {
	switch {
	case report.State == dataplane.Recovering:
		return fmt.Sprintf("%s (%d%%)", report.State, int(100*report.Recovered))
	case report.State == dataplane.Serving && report.Unleased():
		return "without a lease"
	case report.State == dataplane.Serving && report.Trouble != "":
		return "serving, troubled"
	case report.State == dataplane.Serving && report.Standing == view.Leaving:
		return string(view.Leaving)
	case report.Leader:
		return "leader"
	}
	return plainText(string(report.State))
}

func printStatus(out io.Writer, status node.Status) error {
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "NAME\tROLE\tSTATE\tADDRESS\tVIEW\tSLOTS\tKEYS\tMEMORY\tDISK\tCOMMIT")
	var troubles strings.Builder
	for i := range status.Nodes {
		r := &status.Nodes[i]
		owned, figures := "-\t-", "-\t-\t-\t-"
		if r.Role == view.Data {
			owned = fmt.Sprintf("%d\t%d", r.View, r.Slots)
		}
		if r.Role == view.Data && r.State == dataplane.Serving {
			figures = fmt.Sprintf("%s\t%s\t%s\t%d", humanize.Comma(r.Keys),
				humanize.IBytes(uint64(r.MemoryBytes)), humanize.IBytes(uint64(r.DiskBytes)), r.DurableCommit)
		}
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%s\t%s\n", plainText(r.Name), plainText(string(r.Role)), stateText(r), plainText(r.Address), owned, figures)
		if len(r.LostTouch) > 0 {
			fmt.Fprintf(&troubles, "%s: gossip has lost touch with %s\n", plainText(r.Name), plainText(strings.Join(r.LostTouch, ", ")))
		}
		if r.Trouble != "" {
			fmt.Fprintf(&troubles, "%s: %s\n", plainText(r.Name), plainText(r.Trouble))
		}
	}
	if err := table.Flush(); err != nil {
		return err
	}
	_, err := fmt.Fprintf(out, "\n%s%s%s%d of %d slots served\n", &troubles, movementText(status), dependencyText(status.Logs), status.SlotsServed, view.Slots)
	return err
}

// movementText describes the balancing, the plan, the migrations and the adoptions, a line each.
func movementText(status node.Status) string {
	var text strings.Builder
	text.WriteString(balancingText(&status.Balancing))
	if status.Plan != nil {
		fmt.Fprintln(&text, planText(status.Plan))
	}
	for i := range status.Migrations {
		m := &status.Migrations[i]
		line := fmt.Sprintf("migration %d: %s to %s, %d slots (%s), phase %s, %d%%",
			m.ID, m.From, m.To, m.Slots, rangesText(m.SlotRanges.String()), m.Phase, int(100*m.Progress))
		if m.Trouble != "" {
			line += "; " + m.Trouble
		}
		fmt.Fprintln(&text, plainText(line))
	}
	for i := range status.Adoptions {
		fmt.Fprintln(&text, adoptionText(&status.Adoptions[i]))
	}
	return text.String()
}

// dependencyText says what still depends on which log, in a line for each that is not just its own node's.
func dependencyText(logs []node.Log) string {
	var text strings.Builder
	for _, log := range logs {
		var needs []string
		for _, d := range log.Dependencies {
			extent := humanize.IBytes(uint64(d.To - d.From))
			if d.To == view.EndOfLog {
				extent = fmt.Sprintf("all from offset %d", d.From)
			}
			needs = append(needs, d.Node+" depends on "+extent)
		}
		if len(needs) > 0 || log.State != view.LogOpen {
			fmt.Fprintln(&text, plainText(fmt.Sprintf("log %d (%s, %s): %s",
				log.ID, cmp.Or(log.Node, "of a former node"), log.State, cmp.Or(strings.Join(needs, ", "), "nothing depends on it"))))
		}
	}
	return text.String()
}

// plainText keeps what a node says from driving the terminal.
func plainText(text string) string { return printable([]byte(text), "") }
