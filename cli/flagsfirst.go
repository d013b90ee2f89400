package cli

import (
	"slices"
	"strings"

	"github.com/urfave/cli/v2"
)

// flagsFirst rewrites a command line as "command flags -- arguments". The
// library stops looking for flags at the first argument, and takes a negative
// number for a flag.
func flagsFirst(commands []*cli.Command, args []string) ([]string, error) {
	var path, flags, arguments []string
	known := allFlags(commands) // until the command is named
	help := false
	for len(args) > 0 {
		arg := args[0]
		args = args[1:]
		switch {
		case arg == "--":
			arguments, args = append(arguments, args...), nil
		case arg == "-h", arg == "-help", arg == "--help", arg == "help" && len(path) == 0:
			help = true
		case arg == "--version" && len(path) == 0:
			args = append([]string{"version"}, args...)
		case isFlag(arg):
			flags = append(flags, arg)
			if takesValue(known, arg) {
				if len(args) == 0 {
					return nil, usagef("%s needs a value", arg)
				}
				flags, args = append(flags, args[0]), args[1:]
			}
		case len(commands) > 0:
			command := commandNamed(commands, arg)
			if command == nil {
				return nil, usagef("unknown command %q (see %s)", arg, helpFor(path))
			}
			path = append(path, arg)
			known = allFlags([]*cli.Command{command})
			commands = command.Subcommands
		default:
			arguments = append(arguments, arg)
		}
	}
	if help {
		return append(path, "--help"), nil
	}
	if len(commands) > 0 {
		return nil, usagef("name a command (see %s)", helpFor(path))
	}
	return slices.Concat(path, flags, []string{"--"}, arguments), nil
}

func commandNamed(commands []*cli.Command, name string) *cli.Command {
	for _, command := range commands {
		if command.HasName(name) {
			return command
		}
	}
	return nil
}

func helpFor(path []string) string {
	return strings.Join(slices.Concat([]string{"remuda"}, path, []string{"--help"}), " ")
}

// isFlag tells flags from "-" and from negative numbers.
func isFlag(arg string) bool {
	return len(arg) > 1 && arg[0] == '-' && !strings.ContainsAny(arg[1:2], ".0123456789")
}

// takesValue reports whether arg is a flag whose value is the next argument.
func takesValue(flags []cli.Flag, arg string) bool {
	name := strings.TrimLeft(arg, "-")
	return slices.ContainsFunc(flags, func(flag cli.Flag) bool {
		described, ok := flag.(cli.DocGenerationFlag)
		return ok && described.TakesValue() && slices.Contains(flag.Names(), name)
	})
}

func allFlags(commands []*cli.Command) []cli.Flag {
	var flags []cli.Flag
	for _, command := range commands {
		flags = slices.Concat(flags, command.Flags, allFlags(command.Subcommands))
	}
	return flags
}
