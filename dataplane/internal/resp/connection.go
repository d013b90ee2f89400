package resp

func connectionCommands() []command {
	return []command{
		{name: "ping", arity: -1, flags: fast | loading, syntax: "[message]", summary: "Answers PONG, or the message.", run: ping},
		{name: "quit", arity: -1, flags: fast | loading | immediate, summary: "Ends the connection.", run: func(c *call) {
			c.client.quitting = true
			c.ok()
		}},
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
