package resp

import (
	"bytes"
	"errors"
	"io"
	"slices"
)

// The limits on a request without the password. The first two are Redis's.
const (
	maxLockedArguments = 10
	maxLockedBulk      = 16 << 10
	maxLockedRequest   = maxLockedBulk + 1<<10
)

const (
	errNoAuth      = "NOAUTH Authentication required."
	errHelloNoAuth = "NOAUTH HELLO must be called with the client already authenticated, otherwise the HELLO AUTH <user> <pass> " +
		"option can be used to authenticate the client and select the RESP protocol version at the same time"
)

var errWrongAttempts = errors.New("the password is wrong")

// logIn unlocks the connection, if the password is right. A wrong one changes nothing.
func (c *client) logIn(user, password []byte) bool {
	ok := c.server.config.Passwords.Accept(password) && string(user) == "default"
	c.locked = c.locked && !ok
	return ok
}

// lockedOut returns why a connection without the password can't run a command, if it can't.
func lockedOut(c *command) (failure string) {
	switch c.name {
	case "auth", "hello", "quit", "reset":
		return ""
	}
	return errNoAuth
}

// checkLocked holds the request that b starts with to the limits, by the sizes that
// it claims. Other faults are left to the parser.
func checkLocked(b []byte) error {
	const tooBig = protocolError("unauthenticated request is too big")
	if len(b) == 0 || b[0] != '*' {
		if len(b) > maxLockedRequest && bytes.IndexByte(b[:maxLockedRequest], '\n') < 0 {
			return tooBig
		}
		return nil
	}
	count, at, fault := length(b, 0, "mbulk")
	if count > maxLockedArguments {
		return protocolError("unauthenticated multibulk length")
	}
	for ; fault == nil && at > 0 && count > 0 && at < len(b); count-- {
		var size int64
		if size, at, fault = length(b, at, "bulk"); size > maxLockedBulk {
			return protocolError("unauthenticated bulk length")
		} else if size < 0 || at == 0 {
			break
		}
		if at += int(size) + 2; at > maxLockedRequest {
			return tooBig
		}
	}
	if at == 0 && len(b) > maxLockedRequest {
		return tooBig
	}
	return nil
}

// Screen answers a client until it gives the password, with no pooled memory and
// at no gate. It returns what it has read from that request on, for Serve to answer.
func (s *Server) Screen(in io.Reader, out io.Writer) (first []byte, err error) {
	c := &client{server: s, locked: true}
	c.profile.Store(&profile{})
	// No reply to a stranger is longer, so the pool is never asked.
	const maxReply = 1 << 10
	answer := reply{b: make([]byte, 0, maxReply), limit: maxReply}
	var input []byte
	var guessed bool
	for !c.quitting {
		answer.rewind(0)
		args, size, err := c.parseCopy(input)
		if protocol, ok := errors.AsType[protocolError](err); ok {
			answer.fail(protocol.Error())
		} else if len(args) > 0 {
			if c.runLocked(args, &answer); !c.locked {
				return input, nil
			}
			guessed = guessed || bytes.HasPrefix(answer.b, []byte("-WRONGPASS"))
		}
		if input = input[size:]; len(answer.b) > 0 {
			_, _ = out.Write(answer.b) // The next read meets any error again.
		}
		if err == nil && size == 0 {
			var n int
			input = slices.Grow(input, 512)
			n, err = in.Read(input[len(input):cap(input)])
			input = input[:len(input)+n]
		}
		if err != nil && guessed {
			return nil, errWrongAttempts
		} else if err != nil {
			return nil, err
		}
	}
	return nil, io.EOF
}

// parseCopy leaves input as it is, though an inline request is decoded in place.
func (c *client) parseCopy(input []byte) (args [][]byte, size int, err error) {
	if err := checkLocked(input); err != nil {
		return nil, 0, err
	}
	if end := bytes.IndexByte(input, '\n'); end >= 0 && input[0] != '*' {
		input = bytes.Clone(input[:end+1])
	}
	return c.parser.parse(input, nil)
}

func (c *client) runLocked(args [][]byte, answer *reply) {
	command, failure := resolve(args, nil)
	if failure == "" {
		failure = lockedOut(command)
	}
	switch {
	case failure == "":
		command.run(&call{reply: answer, client: c, command: command, args: args})
	case command != nil && command.name == "exec":
		answer.fail(execAborted(failure))
	default:
		answer.fail(failure)
	}
}
