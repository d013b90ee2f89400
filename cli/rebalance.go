package cli

import (
	"fmt"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/urfave/cli/v2"

	"github.com/remudadb/remuda/metaraft"
)

func rebalanceCommand() *cli.Command {
	return &cli.Command{
		Name:  "rebalance",
		Usage: "even out the slots or the load of all data nodes",
		Flags: planFlags(
			&cli.StringFlag{Name: "by", Value: "slots", Usage: "`WHAT` to even out: slots or load"},
			&cli.StringFlag{Name: "auto", Usage: "turn automatic balancing by load `on|off`"},
		),
		Action: runRebalance,
	}
}

func runRebalance(c *cli.Context) error {
	if err := wantArgs(c, 0, 0); err != nil {
		return err
	}
	by := c.String("by")
	switch {
	case by != "slots" && by != metaraft.ByLoad:
		return usagef("--by must be slots or load, not %q", by)
	case c.IsSet("auto") && c.IsSet("by") && by != metaraft.ByLoad:
		return usagef("--auto balances by load: leave out --by %s", by)
	case c.IsSet("auto"):
		return setAutoBalance(c, c.String("auto"))
	case by == "slots":
		by = ""
	}
	return reach(c, metaraft.Goal{Kind: metaraft.Rebalance, By: by}, "")
}

func setAutoBalance(c *cli.Context, setting string) error {
	if setting != "on" && setting != "off" {
		return usagef("--auto must be on or off, not %q", setting)
	}
	operator, err := newOperator(c, "")
	if err != nil {
		return err
	}
	text := "automatic balancing is"
	if c.Bool("dry-run") {
		text = "dry run: automatic balancing would be"
	} else if err := operator.SetAutoBalance(c.Context, setting == "on"); err != nil {
		return err
	}
	_, err = fmt.Fprintln(c.App.Writer, text, setting)
	return err
}

// balancingText is the part of a status on balancing. It is empty if there is nothing to say.
func balancingText(balancing *metaraft.Balancing) (text string) {
	if balancing.Auto {
		text = "automatic balancing is on\n"
	}
	age := time.Duration(balancing.AgeSeconds) * time.Second
	return text + findingsText(balancing.Findings, fmt.Sprintf("load %v ago", age))
}

// findingsText describes a measurement of the load, if there is one.
func findingsText(findings *metaraft.Findings, label string) string {
	if findings == nil {
		return ""
	}
	var text strings.Builder
	fmt.Fprintf(&text, "%s: %s operations a second", label, humanize.Comma(int64(findings.Load)))
	if findings.Busiest != "" {
		fmt.Fprintf(&text, "; the busiest node, %s, has %.2f times the mean", plainText(findings.Busiest), findings.Ratio)
	}
	if findings.Expected != 0 {
		fmt.Fprintf(&text, "; about %.2f after the moves", findings.Expected)
	}
	text.WriteByte('\n')
	for _, hot := range findings.HotSlots {
		fmt.Fprintf(&text, "hot slot %d on %s has %.0f%% of the load, and can't be split: spread it over more keys or hash tags\n",
			hot.Slot, plainText(hot.Owner), 100*hot.Share)
	}
	for _, note := range findings.Notes {
		fmt.Fprintln(&text, plainText(note))
	}
	return text.String()
}
