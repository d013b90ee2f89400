// Package cli is the remuda command line. Results go to standard output;
// progress, logs and one-line errors go to standard error. It is for package main.
package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"reflect"
	"strings"
	"syscall"
	"time"

	"github.com/urfave/cli/v2"
)

// The exit codes.
const (
	exitDone   = 0
	exitFailed = 1
	exitUsage  = 2
)

// Main runs the command that args name, and returns the process's exit code.
// A first interrupt asks the command to stop; a second ends the process.
func Main(args []string) int {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	// Wrappers such as timeout deliver one signal twice: to the process and to its group.
	const echo = 250 * time.Millisecond
	context.AfterFunc(ctx, func() { time.AfterFunc(echo, stop) })
	return run(ctx, commands(), args, os.Stdin, os.Stdout, os.Stderr)
}

func run(ctx context.Context, commands []*cli.Command, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	prepare(commands, "")
	if len(args) > 0 && args[0] == completeWord {
		complete(stdout, commands, args[1:])
		return exitDone
	}
	app := &cli.App{
		Name:           "remuda",
		HelpName:       "remuda",
		Usage:          "an elastic key-value store for counting event streams",
		UsageText:      "remuda COMMAND [ARGUMENTS] [FLAGS]",
		Commands:       commands,
		Reader:         stdin,
		Writer:         stdout,
		ErrWriter:      stderr,
		OnUsageError:   onUsageError,
		ExitErrHandler: func(*cli.Context, error) {}, // the default would call os.Exit
	}
	args, err := flagsFirst(commands, args)
	if err == nil {
		err = app.RunContext(ctx, append([]string{app.Name}, args...))
	}
	if err == nil {
		return exitDone
	}
	message := strings.ReplaceAll(err.Error(), "\n", "; ")
	if ctx.Err() != nil && message == context.Canceled.Error() {
		message = "interrupted"
	}
	_, _ = fmt.Fprintln(stderr, "remuda:", message)
	if errors.As(err, new(usageError)) {
		return exitUsage
	}
	return exitFailed
}

// prepare gives every command what all have in common.
func prepare(commands []*cli.Command, parents string) {
	for _, command := range commands {
		command.HideHelpCommand = true // or keys named "h" and "help" would print help
		command.OnUsageError = onUsageError
		addExamples(command, parents+command.Name)
		if command.Action != nil {
			bindConfig(command)
		}
		for _, flag := range command.Flags {
			bindEnvironment(flag)
		}
		prepare(command.Subcommands, parents+command.Name+" ")
	}
}

// bindEnvironment lets REMUDA_SOME_FLAG stand for --some-flag. Every flag type
// of the library has the field, but no interface sets it.
func bindEnvironment(flag cli.Flag) {
	name := "REMUDA_" + strings.ToUpper(strings.ReplaceAll(flag.Names()[0], "-", "_"))
	reflect.ValueOf(flag).Elem().FieldByName("EnvVars").Set(reflect.ValueOf([]string{name}))
}
