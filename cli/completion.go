package cli

import (
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"
)

// completeWord is the first argument with which the scripts ask for candidates.
// The others are the words typed so far, up to the one at the cursor. So a
// script that was saved once stays right through upgrades.
const completeWord = "__complete"

// Where there is no candidate, each script offers file names.
var completionScripts = map[string]string{
	"bash": `_remuda() {
	local IFS=$'\n'
	COMPREPLY=($("${COMP_WORDS[0]}" __complete "${COMP_WORDS[@]:1:COMP_CWORD}" 2>/dev/null))
}
complete -o default -F _remuda remuda
`,
	"zsh": `#compdef remuda
_remuda() {
	local -a found
	found=(${(f)"$(${words[1]} __complete "${(@)words[2,CURRENT]}" 2>/dev/null)"})
	if (( $#found )); then compadd -a found; else _files; fi
}
if [[ $funcstack[1] == _remuda ]]; then _remuda "$@"; else compdef _remuda remuda; fi
`,
	"fish": `function __remuda_complete
	set -l words (commandline -opc)
	set -l current (commandline -ct)
	set -l found (command $words[1] __complete $words[2..] "$current" 2>/dev/null)
	if set -q found[1]
		printf '%s\n' $found
	else
		__fish_complete_path "$current"
	end
end
complete -c remuda -f -a '(__remuda_complete)'
`,
}

func completionCommand() *cli.Command {
	return &cli.Command{
		Name: "completion", ArgsUsage: "bash|zsh|fish", Usage: "print a script that completes commands and flags in a shell",
		Action: func(c *cli.Context) error {
			if err := wantArgs(c, 1, 1); err != nil {
				return err
			}
			script, ok := completionScripts[c.Args().First()]
			if !ok {
				return usagef("%q is not one of bash, zsh and fish", c.Args().First())
			}
			_, err := io.WriteString(c.App.Writer, script)
			return err
		},
	}
}

// complete prints what the last of words may become.
func complete(out io.Writer, commands []*cli.Command, words []string) {
	if len(words) == 0 {
		return
	}
	for _, candidate := range candidates(commands, words[:len(words)-1], words[len(words)-1]) {
		if strings.HasPrefix(candidate, words[len(words)-1]) {
			fmt.Fprintln(out, candidate)
		}
	}
}

func candidates(commands []*cli.Command, before []string, current string) (found []string) {
	command := &cli.Command{Subcommands: commands}
	for i := 0; i < len(before); i++ {
		flags := allFlags([]*cli.Command{command})
		if before[i] == "--" {
			return nil
		} else if isFlag(before[i]) && takesValue(flags, before[i]) {
			name := strings.TrimLeft(before[i], "-")
			if i++; i < len(before) && before[i] == "=" { // bash makes a word of it
				i++
			}
			if i >= len(before) {
				flag := flags[slices.IndexFunc(flags, func(f cli.Flag) bool { return slices.Contains(f.Names(), name) })]
				return choicesIn(flag.(cli.DocGenerationFlag).GetUsage())
			}
		} else if named := commandNamed(command.Subcommands, before[i]); named != nil {
			command = named
		}
	}
	if strings.HasPrefix(current, "-") {
		for _, flag := range command.Flags {
			found = append(found, "--"+flag.Names()[0])
		}
		return append(found, "--help")
	}
	for _, subcommand := range command.Subcommands {
		found = append(found, subcommand.Name)
	}
	return append(found, choicesIn("`"+command.ArgsUsage+"`")...)
}

var choices = regexp.MustCompile("`([a-z]+(?:\\|[a-z]+)+)`")

// choicesIn finds the words of a placeholder such as `meta|data` in a help text.
func choicesIn(usage string) []string {
	if match := choices.FindStringSubmatch(usage); match != nil {
		return strings.Split(match[1], "|")
	}
	return nil
}
