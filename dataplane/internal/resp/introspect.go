package resp

import (
	"bytes"
	"slices"
	"strings"
)

func commandCommand() command {
	c := container("command", "Describes all commands.",
		command{name: "command|count", arity: 2, flags: loading, summary: "Returns the number of commands.", run: func(c *call) { c.int(int64(len(commands))) }},
		command{name: "command|info", arity: -2, flags: loading, syntax: "[name ...]", summary: "Returns the arity, flags and key positions of commands.", run: commandInfo},
		command{name: "command|docs", arity: -2, flags: loading, syntax: "[name ...]", summary: "Returns the summaries and arguments of commands.", run: commandDocs},
		command{name: "command|getkeys", arity: -4, flags: loading, syntax: "command arg [arg ...]", summary: "Returns the arguments that are keys.", run: commandGetKeys},
		command{name: "command|list", arity: -2, flags: loading, syntax: "[FILTERBY MODULE name | ACLCAT category | PATTERN pattern]", summary: "Returns the names of commands.", run: commandList},
	)
	c.arity, c.run = -1, commandInfo
	return c
}

// namedCommands returns those that follow the subcommand, with nil for an unknown one, or else all.
func (c *call) namedCommands() []*command {
	if len(c.args) <= 2 {
		return commands
	}
	named := make([]*command, len(c.args)-2)
	for i, name := range c.args[2:] {
		parent, sub, nested := bytes.Cut(name, []byte{'|'})
		if named[i] = lookUp(parent); nested && named[i] != nil {
			named[i] = named[i].subcommand(sub)
		}
	}
	return named
}

func commandInfo(c *call) {
	named := c.namedCommands()
	c.array(len(named))
	for _, command := range named {
		if command == nil {
			c.null()
		} else {
			command.addInfo(c.reply)
		}
	}
}

func (c *command) addInfo(r *reply) {
	r.array(10)
	r.text(c.name)
	r.int(int64(c.arity))
	r.statuses(c.flags.names(flagNames))
	r.int(int64(c.keys.first))
	r.int(int64(c.keys.last))
	r.int(int64(c.keys.step))
	r.statuses(c.categories())
	r.set(0) // no tips
	if r.set(min(c.keys.step, 1)); c.keys.step != 0 {
		c.addKeySpec(r)
	}
	if c.subcommands == nil {
		r.set(0)
		return
	}
	r.array(len(c.subcommands))
	for i := range c.subcommands {
		c.subcommands[i].addInfo(r)
	}
}

type flagName struct {
	flag flags
	name string
}

var (
	flagNames      = []flagName{{write, "write"}, {readOnly, "readonly"}, {denyOOM, "denyoom"}, {admin, "admin"}, {loading, "loading"}, {fast, "fast"}, {noMulti, "no_multi"}}
	flagCategories = []flagName{{readOnly, "@read"}, {write, "@write"}, {admin, "@admin"}, {admin, "@dangerous"}}

	groupCategories = map[string]string{
		"string": "@string", "bitmap": "@bitmap", "hash": "@hash", "generic": "@keyspace", "transactions": "@transaction", "connection": "@connection",
	}
)

func (f flags) names(table []flagName) (names []string) {
	for _, row := range table {
		if f&row.flag != 0 {
			names = append(names, row.name)
		}
	}
	return names
}

func (c *command) categories() []string {
	all := c.flags.names(flagCategories)
	if category, ok := groupCategories[c.group]; ok {
		all = append(all, category)
	}
	if c.flags&fast != 0 {
		return append(all, "@fast")
	}
	return append(all, "@slow")
}

func (c *command) addKeySpec(r *reply) {
	r.pairs(3)
	if r.text("flags"); c.flags&write != 0 {
		r.statuses([]string{"RW", "access", "update"})
	} else {
		r.statuses([]string{"RO", "access"})
	}
	r.text("begin_search")
	r.pairs(2)
	r.texts("type", "index", "spec")
	r.pairs(1)
	r.field("index", int64(c.keys.first))

	// Here the last key counts from the first.
	last := c.keys.last
	if last > 0 {
		last -= c.keys.first
	}
	r.text("find_keys")
	r.pairs(2)
	r.texts("type", "range", "spec")
	r.pairs(3)
	r.field("lastkey", int64(last))
	r.field("keystep", int64(c.keys.step))
	r.field("limit", 0)
}

func commandDocs(c *call) {
	known := slices.DeleteFunc(slices.Clone(c.namedCommands()), func(c *command) bool { return c == nil })
	c.pairs(len(known))
	for _, command := range known {
		command.addDocs(c.reply)
	}
}

func (c *command) addDocs(r *reply) {
	arguments := splitSyntax(c.syntax)
	r.text(c.name)
	r.pairs(3 + min(len(arguments), 1) + min(len(c.subcommands), 1))
	r.texts("summary", c.summary, "since", redisVersion, "group", c.group)
	if len(arguments) > 0 {
		r.text("arguments")
		r.array(len(arguments))
	}
	for _, argument := range arguments {
		// One string for each part is enough for the hints of redis-cli.
		if argument[0] != '[' {
			r.pairs(2)
			r.texts("name", argument, "type", "string")
			continue
		}
		r.pairs(3)
		r.texts("name", argument[1:len(argument)-1], "type", "string", "flags")
		r.statuses([]string{"optional"})
	}
	if len(c.subcommands) > 0 {
		r.text("subcommands")
		r.pairs(len(c.subcommands))
	}
	for i := range c.subcommands {
		c.subcommands[i].addDocs(r)
	}
}

// splitSyntax splits at the spaces outside brackets.
func splitSyntax(syntax string) (parts []string) {
	depth := 0
	for _, word := range strings.Fields(syntax) {
		if depth == 0 {
			parts = append(parts, word)
		} else {
			parts[len(parts)-1] += " " + word
		}
		depth += strings.Count(word, "[") - strings.Count(word, "]")
	}
	return parts
}

func commandGetKeys(c *call) {
	args := c.args[2:]
	switch command, failure := resolve(args, nil); {
	case command == nil:
		c.fail("ERR Invalid command specified")
	case command.keys.step == 0:
		c.fail("ERR The command has no key arguments")
	case failure != "":
		c.fail("ERR Invalid number of arguments specified for command")
	default:
		keys, end := command.keys, command.keys.end(len(args))
		c.array((end - keys.first + keys.step - 1) / keys.step)
		for i := keys.first; i < end; i += keys.step {
			c.bulk(args[i])
		}
	}
}

func commandList(c *call) {
	var wanted func(*command) bool
	switch filtered := len(c.args) == 5 && is(c.args[2], "filterby"); {
	case len(c.args) == 2:
		wanted = func(*command) bool { return true }
	case filtered && is(c.args[3], "module"):
		wanted = func(*command) bool { return false }
	case filtered && is(c.args[3], "aclcat"):
		wanted = func(command *command) bool {
			return slices.ContainsFunc(command.categories(), func(category string) bool { return is(c.args[4], category[1:]) })
		}
	case filtered && is(c.args[3], "pattern"):
		wanted = func(command *command) bool { return matchesName(c.args[4], command.name) }
	default:
		c.fail(errSyntax)
		return
	}
	var names []string
	for _, command := range commands {
		for _, command := range command.family() {
			if wanted(command) {
				names = append(names, command.name)
			}
		}
	}
	c.array(len(names))
	c.texts(names...)
}

// family returns the command and its subcommands.
func (c *command) family() []*command {
	all := []*command{c}
	for i := range c.subcommands {
		all = append(all, &c.subcommands[i])
	}
	return all
}
