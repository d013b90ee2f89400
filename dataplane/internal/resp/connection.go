package resp

import (
	"fmt"
	"math"

	"github.com/remudadb/remuda/dataplane/internal/number"
)

// redisVersion is that of the Redis whose replies these are. Clients choose their features by it.
const redisVersion = "7.0.15"

// mode holds for a single node too, since it may be joined by others at any
// time. Cluster clients insist on it, and plain ones don't mind.
const mode = "cluster"

const errWrongPassword = "WRONGPASS invalid username-password pair or user is disabled."

func connectionCommands() []command {
	const quick = fast | loading
	return []command{
		{name: "hello", arity: -1, flags: quick, syntax: "[protover [AUTH username password] [SETNAME name]]", summary: "Chooses RESP2 or RESP3, and describes the server.", run: hello},
		{name: "auth", arity: -2, flags: quick, syntax: "[username] password", summary: "Gives the password. The only user is default.", run: auth},
		{name: "ping", arity: -1, flags: quick, syntax: "[message]", summary: "Answers PONG, or the message.", run: ping},
		{name: "echo", arity: 2, flags: quick, syntax: "message", summary: "Answers the message.", run: func(c *call) { c.bulk(c.args[1]) }},
		{name: "select", arity: 2, flags: quick, syntax: "index", summary: "Accepts database 0, which is the only one.", run: selectDatabase},
		{name: "quit", arity: -1, flags: quick | immediate, summary: "Ends the connection.", run: func(c *call) {
			c.client.quitting = true
			c.ok()
		}},
		{name: "reset", arity: 1, flags: quick | immediate, summary: "Ends the transaction and all watches, drops the name and the password, and returns to RESP2.", run: resetConnection},
		clientCommand(),
	}
}

func hello(c *call) {
	p := *c.client.profile.Load()
	if len(c.args) > 1 {
		version, ok := number.ParseInt(c.args[1])
		if !ok {
			c.fail("ERR Protocol version is not an integer or out of range")
			return
		} else if version != 2 && version != 3 {
			c.fail("NOPROTO unsupported protocol version")
			return
		}
		p.resp3 = version == 3
		if failure := c.client.helloOptions(c.args[2:], &p); failure != "" {
			c.fail(failure)
			return
		}
	}
	if c.client.locked {
		c.fail(errHelloNoAuth)
		return
	}
	c.setProfile(p)
	c.pairs(7)
	c.texts("server", "redis", "version", redisVersion, "proto")
	c.int(p.protocol())
	c.text("id")
	c.int(c.client.id)
	c.texts("mode", mode, "role", "master", "modules")
	c.array(0)
}

func (c *client) helloOptions(options [][]byte, p *profile) (failure string) {
	var login [][]byte
	for len(options) > 0 {
		switch {
		case is(options[0], "auth") && len(options) > 2:
			login, options = options[1:3], options[3:]
		case is(options[0], "setname") && len(options) > 1:
			if failure := checkLabel("Client names", options[1]); failure != "" {
				return failure
			}
			p.name, options = string(options[1]), options[2:]
		default:
			return fmt.Sprintf("ERR Syntax error in HELLO option '%s'", quoted(options[0], maxLabel))
		}
	}
	if login != nil && !c.logIn(login[0], login[1]) {
		return errWrongPassword
	}
	return ""
}

func auth(c *call) {
	user := []byte("default")
	if len(c.args) == 3 {
		user = c.args[1]
	}
	switch {
	case len(c.args) > 3:
		c.fail(errSyntax)
	case len(c.args) == 2 && len(c.client.server.config.Passwords) == 0:
		c.fail("ERR AUTH <password> called without any password configured for the default user. Are you sure your configuration is correct?")
	case !c.client.logIn(user, c.args[len(c.args)-1]):
		c.fail(errWrongPassword)
	default:
		c.ok()
	}
}

func ping(c *call) {
	switch len(c.args) {
	case 1:
		c.raw("+PONG\r\n")
	case 2:
		c.bulk(c.args[1])
	default:
		c.fail(c.command.wrongArity())
	}
}

func selectDatabase(c *call) {
	if c.namesOnlyDatabase(1, "ERR SELECT is not allowed in cluster mode") {
		c.ok()
	}
}

// namesOnlyDatabase reports whether an argument is 0. If not, the error has been
// given, which for another database is the caller's.
func (c *call) namesOnlyDatabase(i int, failure string) bool {
	n, ok := c.integer(i)
	if n < math.MinInt32 || n > math.MaxInt32 {
		c.failf("ERR value is out of range, value must between %d and %d", math.MinInt32, math.MaxInt32)
	} else if n != 0 {
		c.fail(failure)
	}
	return ok && n == 0
}

func resetConnection(c *call) {
	c.client.transaction.reset()
	p := *c.client.profile.Load()
	p.name, p.resp3 = "", false
	c.setProfile(p)
	c.client.locked = len(c.client.server.config.Passwords) > 0
	c.status("RESET")
}
