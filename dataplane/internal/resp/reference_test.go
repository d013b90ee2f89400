package resp

import (
	"flag"
	"fmt"
	"os"
	"strings"
	"testing"
)

var updateReference = flag.Bool("update-reference", false, "rewrite the table of commands in docs/redis.md")

const (
	referencePage = "../../../docs/redis.md"
	// referenceMark is followed by the generated part, up to the end of the page.
	referenceMark = "<!-- Generated: go test ./dataplane/internal/resp -run Reference -update-reference -->\n"
)

func commandReference() string {
	titles := map[string]string{
		"string": "Strings and counters", "bitmap": "Bits", "hash": "Hashes", "generic": "Keys and expiry",
		"transactions": "Transactions", "connection": "Connection", "server": "Server", "cluster": "Cluster",
	}
	var page strings.Builder
	group, escape := "", strings.NewReplacer("|", `\|`).Replace
	for _, parent := range commands {
		if parent.group != group {
			group = parent.group
			fmt.Fprintf(&page, "\n### %s\n\n| Command | What it does |\n|---|---|\n", titles[group])
		}
		for _, c := range parent.family() {
			if c.run != nil {
				fmt.Fprintf(&page, "| `%s` | %s |\n", escape(c.usage()), escape(c.summary))
			}
		}
	}
	return page.String()
}

func TestTheReferencePageListsTheTable(t *testing.T) {
	page, err := os.ReadFile(referencePage)
	if err != nil {
		t.Fatal(err)
	}
	prose, listed, _ := strings.Cut(string(page), referenceMark)
	if want := commandReference(); *updateReference {
		if err := os.WriteFile(referencePage, []byte(prose+referenceMark+want), 0o644); err != nil {
			t.Fatal(err)
		}
	} else if listed != want {
		t.Error("docs/redis.md is stale: run this test with -update-reference")
	}
}
