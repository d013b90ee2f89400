package resp

import (
	"fmt"
	"slices"
	"strings"
)

// command is one row of the table that drives dispatch, the checks of arity, the
// finding of keys, COMMAND and the reference page.
type command struct {
	// name is in lower case. A subcommand's is like "client|id".
	name string
	// arity counts the name too. If it is negative, it is the least that will do.
	arity int
	flags flags
	keys  keyRange
	// syntax lists the arguments, and summary says in a sentence what the command does.
	syntax, summary string

	// run gives exactly one reply. With keys it runs under their latches, so it
	// may not wait, and may be called again: it has no effect but through call.tx
	// and the reply. Without keys it may wait, and is called again only if its reply is large.
	run func(*call)
	// blind, if set, says whether the command replaces its key without looking at it.
	blind func(args [][]byte) bool
	// subcommands take the place of run if there is an argument.
	subcommands []command

	group string
}

type flags uint16

// The first few are as COMMAND reports them.
const (
	write flags = 1 << iota
	readOnly
	denyOOM
	admin
	fast
	// noMulti refuses a command inside a transaction.
	noMulti
	// immediate runs it even then, instead of queueing it, and never under latches.
	immediate
	// loading lets it run before the node's store is open.
	loading
)

// keyRange is the arguments that are keys: from first to last, which counts from
// the end if it is negative, in steps. The zero value is none.
type keyRange struct{ first, last, step int }

var (
	oneKey  = keyRange{1, 1, 1}
	twoKeys = keyRange{1, 2, 1}
	allKeys = keyRange{1, -1, 1}
)

// end returns the index after the last key, among n arguments.
func (k keyRange) end(n int) int {
	if k.last < 0 {
		return n + k.last + 1
	}
	return k.last + min(k.step, 1)
}

// container returns a command that has only subcommands: the given ones, and HELP.
func container(name, summary string, subcommands ...command) command {
	help := command{name: name + "|help", arity: 2, flags: loading, summary: "Lists the subcommands.", run: func(c *call) {
		all := byName[name].subcommands
		c.array(1 + 2*len(all))
		c.status(strings.ToUpper(name) + " has these subcommands:")
		for i := range all {
			c.status(all[i].usage()[len(name)+1:])
			c.status("    " + all[i].summary)
		}
	}}
	return command{name: name, arity: -2, flags: loading, summary: summary, subcommands: append(subcommands, help)}
}

// usage is the command as users type it, with its arguments.
func (c *command) usage() string {
	return strings.TrimSpace(strings.ToUpper(strings.ReplaceAll(c.name, "|", " ")) + " " + c.syntax)
}

// group is commands that belong together, under Redis's name for them.
type group struct {
	name     string
	commands []command
}

// commands is the table, and byName its index. Commands refer to it, so it is filled at start.
var (
	commands []*command
	byName   = map[string]*command{}
)

func init() {
	for _, g := range groups() {
		for i := range g.commands {
			c := &g.commands[i]
			c.group, commands, byName[c.name] = g.name, append(commands, c), c
			for j := range c.subcommands {
				c.subcommands[j].group = g.name
			}
		}
	}
}

// maxName is longer than any command's.
const maxName = 24

func lookUp(name []byte) *command {
	var lowered [maxName]byte
	if len(name) > maxName {
		return nil
	}
	for i, c := range name {
		lowered[i] = lower(c)
	}
	return byName[string(lowered[:len(name)])]
}

func (c *command) subcommand(name []byte) *command {
	if i := slices.IndexFunc(c.subcommands, func(sub command) bool { return is(name, sub.name[len(c.name)+1:]) }); i >= 0 {
		return &c.subcommands[i]
	}
	return nil
}

// resolve returns the command that args call, or else Redis's error. A client
// often repeats a command, so last is tried first.
func resolve(args [][]byte, last *command) (c *command, failure string) {
	if c = last; c == nil || !is(args[0], c.name) || strings.IndexByte(c.name, '|') >= 0 {
		c = lookUp(args[0])
	}
	if c == nil {
		return nil, unknownCommand(args)
	}
	if parent := c; c.subcommands != nil && len(args) > 1 {
		if c = parent.subcommand(args[1]); c == nil {
			return nil, fmt.Sprintf("ERR unknown subcommand '%s'. Try %s HELP.", quoted(args[1], 128), strings.ToUpper(parent.name))
		}
	}
	if c.arity > 0 && len(args) != c.arity || len(args) < -c.arity {
		return c, c.wrongArity()
	}
	return c, ""
}

func (c *command) wrongArity() string {
	return "ERR wrong number of arguments for '" + c.name + "' command"
}

func unknownCommand(args [][]byte) string {
	var shown []byte
	for _, argument := range args[1:] {
		if len(shown) < 128 {
			shown = fmt.Appendf(shown, "'%s' ", quoted(argument, 128-len(shown)))
		}
	}
	return fmt.Sprintf("ERR unknown command '%s', with args beginning with: %s", quoted(args[0], 128), shown)
}

// quoted returns an argument as Redis's errors show it: up to limit bytes, and up to a zero byte.
func quoted(argument []byte, limit int) []byte {
	if end := slices.Index(argument, 0); end >= 0 {
		argument = argument[:end]
	}
	return argument[:min(len(argument), limit)]
}
