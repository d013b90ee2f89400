package cli

import (
	"strings"
	"testing"

	"github.com/urfave/cli/v2"
)

func TestFlagBeatsEnvironmentBeatsFile(t *testing.T) {
	path := user{t: t}.file("\ufeffsome-number = 1\r\non = true\n[group.echo]\nsome-number = 2\non = false\n")
	want := func(want string, args ...string) {
		t.Helper()
		if got := runWith(t, echoCommands(), "", args...); got != (outcome{stdout: want}) {
			t.Errorf("%q: got %+v, want %q", args, got, want)
		}
	}
	want("[a] 1 true", "--config", path, "echo", "a")
	t.Setenv("REMUDA_CONFIG", path)
	want("[a] 2 false", "group", "echo", "a")
	t.Setenv("REMUDA_SOME_NUMBER", "3")
	want("[a] 3 true", "echo", "a")
	want("[a] 4 false", "echo", "a", "--some-number", "4", "--on=false")
}

func TestConfigMistakesNameFileAndKey(t *testing.T) {
	for text, part := range map[string]string{
		`memroy = "1GiB"`:          `key "memroy": there is no such flag`,
		`log_level = "info"`:       "write log-level",
		"memory = 4":               `key "memory": the value must be text`,
		`data-nodes = "2"`:         "a whole number",
		"join = [1]":               `key "join"`,
		"retry-timeout = 5":        `such as "30s"`,
		"[nodes]":                  "table [nodes]",
		"[status]\nmemory = '1G'":  `key "status.memory"`,
		"[meta.recover]\nforce= 1": `key "meta.recover.force": the value must be true or false`,
		"config = 'other'":         "can't name another",
		"\nmemory = 4GiB":          "line 2",
		"addr = ['a:1', 'b']":      "sets addr)",
	} {
		path := user{t: t}.file(text)
		got := runWith(t, commands(), "", "get", "k", "--config", path)
		got.wantError(t, exitUsage, part)
		got.wantError(t, exitUsage, path)
	}
	runWith(t, commands(), "", "version", "--config", t.TempDir()+"/none").wantError(t, exitUsage, "no such file")
}

// eachCommand visits every command and subcommand of a new list.
func eachCommand(list []*cli.Command, parents string, visit func(name string, command *cli.Command)) []*cli.Command {
	for _, command := range list {
		visit(parents+command.Name, command)
		eachCommand(command.Subcommands, parents+command.Name+" ", visit)
	}
	return list
}

// withActions returns the commands, with action in place of what they do.
func withActions(action cli.ActionFunc) []*cli.Command {
	return eachCommand(commands(), "", func(_ string, command *cli.Command) {
		if command.Action != nil {
			command.Action = action
		}
	})
}

func TestEveryFlagCanStandInTheFile(t *testing.T) {
	eachCommand(commands(), "", func(name string, command *cli.Command) {
		if command.Action == nil {
			return
		}
		text := "[" + strings.ReplaceAll(name, " ", ".") + "]\n"
		for _, flag := range command.Flags {
			value := "1"
			switch flag.(type) {
			case *cli.BoolFlag:
				value = "true"
			case *cli.StringFlag, *cli.DurationFlag:
				value = `"1s"`
			}
			text += flag.Names()[0] + " = " + value + "\n"
		}
		check := withActions(func(c *cli.Context) error {
			for _, flag := range command.Flags {
				if !c.IsSet(flag.Names()[0]) {
					t.Errorf("%s: --%s is not set", name, flag.Names()[0])
				}
			}
			return nil
		})
		if got := runWith(t, check, "", append(strings.Fields(name), "--config", user{t: t}.file(text))...); got != (outcome{}) {
			t.Errorf("%s: %+v", name, got)
		}
	})
}
