package session

import (
	"io"
	"net"

	"github.com/remudadb/remuda/dataplane/internal/access"
	"github.com/remudadb/remuda/dataplane/internal/wire"
)

var (
	errNoPassword = &wire.Error{Denied: true, Message: "the node requires a password"}
	errMapOnly    = &wire.Error{Denied: true, Message: "this password only fetches the map"}
)

// rights are what a connection's password lets it ask for.
type rights uint8

const (
	noRights rights = iota
	mapRights
	allRights
)

// Screened is a connection whose first bytes have been read. The server takes it
// apart, and so works on the socket itself.
type Screened struct {
	net.Conn
	First []byte
}

// Require has native clients give the password, or mapPassword, unless that is
// empty, for GetMap alone. Call it before Serve.
func (s *Server) Require(password, mapPassword string) {
	s.passwords, s.mapPasswords = access.NewPasswords(password), access.NewPasswords(mapPassword)
}

func (s *Server) rightsOf(password []byte) rights {
	switch {
	case s.passwords.Accept(password):
		return allRights
	case len(s.mapPasswords) > 0 && s.mapPasswords.Accept(password):
		return mapRights
	}
	return noRights
}

// Screen reads a native client's preamble and password from in, and nothing more.
// It tells one that fails why.
func (s *Server) Screen(in io.Reader, out io.Writer) error {
	refusal, err := s.readPassword(in)
	if refusal != nil {
		_, _ = out.Write(refusal.Append(nil)) // The connection ends either way.
		return refusal
	}
	return err
}

func (s *Server) readPassword(in io.Reader) (*wire.Error, error) {
	var opening [wire.PreambleSize + wire.HeaderSize]byte
	if _, err := io.ReadFull(in, opening[:]); err != nil {
		return nil, err
	}
	if err := wire.CheckPreamble([wire.PreambleSize]byte(opening[:])); err != nil {
		return &wire.Error{Message: err.Error()}, nil
	}
	kind, size, malformed := wire.ParseHeader(opening[wire.PreambleSize:])
	if malformed != nil || kind != wire.TypeAuth {
		return errNoPassword, nil
	}
	password := make([]byte, size)
	if _, err := io.ReadFull(in, password); err != nil {
		return nil, err
	}
	if s.rightsOf(password) == noRights {
		return wire.ErrWrongPassword, nil
	}
	return nil, nil
}

// authenticate serves an Auth frame. A node without a password takes any.
func (c *conn) authenticate(size int) error {
	password := make([]byte, size)
	if err := c.readFull(password); err != nil {
		return err
	}
	if c.rights = c.server.rightsOf(password); c.rights == noRights {
		return wire.ErrWrongPassword
	}
	return nil
}
