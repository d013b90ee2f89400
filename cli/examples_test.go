package cli

import (
	"encoding/json"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/urfave/cli/v2"
)

func TestEveryCommandShowsExamplesThatParse(t *testing.T) {
	eachCommand(commands(), "", func(name string, _ *cli.Command) {
		if len(examples[name]) == 0 {
			t.Errorf("%s has no example in examples.go", name)
		}
		help := runWith(t, commands(), "", append(strings.Fields(name), "--help")...).stdout
		for _, example := range examples[name] {
			if !strings.HasPrefix(example, "remuda "+name) || !strings.Contains(help, example) {
				t.Errorf("the help of %s does not show %q as its own", name, example)
			}
			line, _, _ := strings.Cut(strings.ReplaceAll(example, "'", ""), " > ")
			args := strings.Fields(line)[1:]
			if i := slices.Index(args, "--config"); i >= 0 {
				args[i+1] = os.DevNull
			}
			parse := withActions(func(c *cli.Context) error {
				if c.Command.ArgsUsage == "" {
					return wantArgs(c, 0, 0)
				}
				if c.Command.Name == "ingest" {
					if _, err := ingestOptions(c); err != nil {
						return err
					}
				}
				return wantArgs(c, 1, anyNumber)
			})
			if got := runWith(t, parse, "", args...); got != (outcome{}) {
				t.Errorf("%s: %+v", example, got)
			}
		}
	})
}

func TestVersion(t *testing.T) {
	var v buildVersion
	if err := json.Unmarshal([]byte(runWith(t, commands(), "", "version", "--json").stdout), &v); err != nil || v.Version == "" || v.Protocol == 0 {
		t.Errorf("got %+v, %v", v, err)
	}
	if got := runWith(t, commands(), "", "--version"); !strings.HasPrefix(got.stdout, "remuda "+v.Version+"\n") {
		t.Errorf("got %+v", got)
	}
}

func TestCompletion(t *testing.T) {
	for line, want := range map[string]string{
		"sca":                   "scan scale-out scale-in",
		"--addr meta meta re":   "remove recover",
		"ingest f --time-":      "--time-format --time-zone",
		"node --role ":          "meta data",
		"node --role = d":       "data",
		"ingest ":               "",
		"ingest --key ":         "",
		"get -- --":             "",
		"completion ":           "bash zsh fish",
		"meta recover --con ":   "",
		"meta recover --confi":  "--config",
		"ingest --decimal c":    "comma",
		"ingest --key=k --buck": "--bucket",
	} {
		got := runWith(t, commands(), "", strings.Split(completeWord+" "+line, " ")...)
		if strings.Join(strings.Fields(got.stdout), " ") != want {
			t.Errorf("%q: got %+v, want %q", line, got, want)
		}
	}
	// A function stands in for the program, and shows which words bash hands over.
	script := runWith(t, commands(), "", "completion", "bash").stdout +
		`remuda() { printf '<%s>\n' "$@"; }; COMP_WORDS=(remuda node --role '' --dir); COMP_CWORD=3; _remuda; echo "${COMPREPLY[@]}"`
	if got, err := exec.CommandContext(t.Context(), "bash", "-c", script).CombinedOutput(); err != nil || string(got) != "<__complete> <node> <--role> <>\n" {
		t.Errorf("bash: %q, %v", got, err)
	}
}
