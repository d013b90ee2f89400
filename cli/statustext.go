package cli

import (
	"cmp"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"

	"github.com/dustin/go-humanize"

	"github.com/remudadb/remuda/dataplane"
	"github.com/remudadb/remuda/metaraft/view"
	"github.com/remudadb/remuda/node"
)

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

// movementText describes the balancing, the plan, the migrations and the adoptions, a line each.
func movementText(status node.Status) string {
	var text strings.Builder
	text.WriteString(balancingText(&status.Balancing))
	if status.Plan != nil {
		fmt.Fprintln(&text, planText(status.Plan))
	}
	for i := range status.Migrations {
		fmt.Fprintln(&text, transferText("migration", &status.Migrations[i]))
	}
	for i := range status.Adoptions {
		fmt.Fprintln(&text, transferText("adoption", (*node.Migration)(&status.Adoptions[i])))
	}
	return text.String()
}

// transferText is a migration or an adoption in one line.
func transferText(kind string, m *node.Migration) string {
	line := fmt.Sprintf("%s %d: %s to %s, %d slots (%s), phase %s, %d%%",
		kind, m.ID, m.From, m.To, m.Slots, rangesText(m.SlotRanges.String()), m.Phase, int(100*m.Progress))
	if m.Trouble != "" {
		line += "; " + m.Trouble
	}
	return plainText(line)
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
