package cli

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/urfave/cli/v2"
)

// outcome is what a user sees of one command.
type outcome struct {
	code           int
	stdout, stderr string
}

func runWith(t *testing.T, commands []*cli.Command, stdin string, args ...string) outcome {
	t.Helper()
	var stdout, stderr strings.Builder
	code := run(t.Context(), commands, args, strings.NewReader(stdin), &stdout, &stderr)
	return outcome{code, stdout.String(), stderr.String()}
}

func echoCommands() []*cli.Command {
	echo := func() *cli.Command {
		return &cli.Command{
			Name:      "echo",
			ArgsUsage: "WORD [WORD]",
			Flags:     []cli.Flag{&cli.IntFlag{Name: "some-number"}, &cli.BoolFlag{Name: "on"}},
			Action: func(c *cli.Context) error {
				if err := wantArgs(c, 1, 2); err != nil {
					return err
				}
				_, err := fmt.Fprint(c.App.Writer, c.Args().Slice(), c.Int("some-number"), c.Bool("on"))
				return err
			},
		}
	}
	fail := func(*cli.Context) error { return errors.Join(errors.New("one"), errors.New("two")) }
	return []*cli.Command{echo(), {Name: "group", Subcommands: []*cli.Command{echo()}}, {Name: "fail", Action: fail}}
}

func TestArgumentsAndFlagsMix(t *testing.T) {
	for line, want := range map[string]string{
		"echo a --some-number 3 b":     "[a b] 3 false",
		"--some-number 3 echo --on a":  "[a] 3 true",
		"echo a --some-number=-3 --on": "[a] -3 true",
		"echo --some-number -3 k -5":   "[k -5] -3 false",
		"echo - -.5":                   "[- -.5] 0 false",
		"echo h":                       "[h] 0 false",
		"echo help echo":               "[help echo] 0 false",
		"echo -- --on --help":          "[--on --help] 0 false",
		"echo -- --":                   "[--] 0 false",
		"--on group echo a":            "[a] 0 true",
	} {
		if got := runWith(t, echoCommands(), "", strings.Fields(line)...); got != (outcome{stdout: want}) {
			t.Errorf("%s: got %+v, want %q", line, got, want)
		}
	}
}

func TestEnvironmentStandsForFlags(t *testing.T) {
	t.Setenv("REMUDA_SOME_NUMBER", "7")
	if got := runWith(t, echoCommands(), "", "echo", "a"); got.stdout != "[a] 7 false" {
		t.Errorf("from the environment: %+v", got)
	}
	if got := runWith(t, echoCommands(), "", "echo", "a", "--some-number", "8"); got.stdout != "[a] 8 false" {
		t.Errorf("a flag must win: %+v", got)
	}
	t.Setenv("REMUDA_SOME_NUMBER", "many")
	got := runWith(t, echoCommands(), "", "echo", "a")
	got.wantError(t, exitUsage, "REMUDA_SOME_NUMBER")
}

func (o outcome) wantError(t *testing.T, code int, part string) {
	t.Helper()
	if o.code != code || o.stdout != "" || strings.Count(o.stderr, "\n") != 1 || !strings.Contains(o.stderr, part) {
		t.Errorf("got %+v, want exit code %d and one line with %q", o, code, part)
	}
}

func TestErrorsAreOneLine(t *testing.T) {
	for line, part := range map[string]string{
		"":                       "name a command",
		"group":                  "remuda group --help",
		"nope":                   `unknown command "nope"`,
		"echo":                   "usage: remuda echo WORD [WORD]",
		"echo a --nope":          "-nope",
		"echo a --some-number":   "needs a value",
		"echo a --some-number x": `invalid value "x"`,
	} {
		runWith(t, echoCommands(), "", strings.Fields(line)...).wantError(t, exitUsage, part)
	}
	runWith(t, echoCommands(), "", "fail").wantError(t, exitFailed, "one; two")
}

func TestHelp(t *testing.T) {
	for _, line := range []string{"help echo", "echo a --help", "-h echo", "group echo -h"} {
		got := runWith(t, echoCommands(), "", strings.Fields(line)...)
		if got.code != exitDone || !strings.Contains(got.stdout, "REMUDA_SOME_NUMBER") {
			t.Errorf("%s: %+v", line, got)
		}
	}
}
