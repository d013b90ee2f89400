package resp

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/number"
)

// profile is what a client has said of itself.
type profile struct {
	name, library, version string
	resp3                  bool
}

func (p *profile) protocol() int64 {
	if p.resp3 {
		return 3
	}
	return 2
}

// maxLabel bounds what a client says of itself, which is part of an idle connection's memory.
const maxLabel = 512

func checkLabel(what string, label []byte) (failure string) {
	switch {
	case slices.ContainsFunc(label, func(c byte) bool { return c < '!' || c > '~' }):
		return "ERR " + what + " cannot contain spaces, newlines or special characters."
	case len(label) > maxLabel:
		return fmt.Sprintf("ERR %s cannot be longer than %d bytes.", what, maxLabel)
	}
	return ""
}

func (c *call) setProfile(p profile) {
	c.resp3 = p.resp3
	c.client.profile.Store(&p)
}

func clientCommand() command {
	return container("client", "Describes connections.",
		command{name: "client|id", arity: 2, flags: loading, summary: "Returns the connection's id.", run: func(c *call) { c.int(c.client.id) }},
		command{name: "client|setname", arity: 3, flags: loading, syntax: "name", summary: "Names the connection.", run: clientSetName},
		command{name: "client|getname", arity: 2, flags: loading, summary: "Returns the connection's name.", run: clientGetName},
		command{name: "client|setinfo", arity: 4, flags: loading, syntax: "LIB-NAME|LIB-VER value", summary: "Notes the client's library or its version.", run: clientSetInfo},
		command{name: "client|info", arity: 2, flags: loading, summary: "Describes this connection.", run: func(c *call) { c.verbatim(c.client.describe()) }},
		command{name: "client|list", arity: -2, flags: loading | admin, syntax: "[TYPE type | ID id [id ...]]", summary: "Describes the node's Redis connections.", run: clientList},
	)
}

func clientSetName(c *call) {
	p := *c.client.profile.Load()
	c.setLabel("Client names", &p, &p.name)
}

func clientSetInfo(c *call) {
	switch p := *c.client.profile.Load(); {
	case is(c.args[2], "lib-name"):
		c.setLabel(string(c.args[2]), &p, &p.library)
	case is(c.args[2], "lib-ver"):
		c.setLabel(string(c.args[2]), &p, &p.version)
	default:
		c.failf("ERR Unrecognized option '%s'", quoted(c.args[2], maxLabel))
	}
}

// setLabel gives the client p as its profile, with the last argument in one of the fields.
func (c *call) setLabel(what string, p *profile, field *string) {
	label := c.args[len(c.args)-1]
	if failure := checkLabel(what, label); failure != "" {
		c.fail(failure)
		return
	}
	*field = string(label)
	c.setProfile(*p)
	c.ok()
}

func clientGetName(c *call) {
	if name := c.client.profile.Load().name; name != "" {
		c.text(name)
	} else {
		c.null()
	}
}

// describe may be called by any connection. Parsers expect all of Redis's fields,
// so those that mean nothing here, or that only the owner may read, are constant.
func (c *client) describe() string {
	p, last := c.profile.Load(), "NULL"
	if command := c.last.Load(); command != nil {
		last = command.name
	}
	return fmt.Sprintf("id=%d addr=%s laddr=%s fd=0 name=%s age=%d idle=%d flags=N db=0 sub=0 psub=0 ssub=0 multi=-1 "+
		"qbuf=0 qbuf-free=0 argv-mem=0 multi-mem=0 obl=0 oll=0 omem=0 tot-mem=0 events=r cmd=%s user=default redir=-1 resp=%d lib-name=%s lib-ver=%s\n",
		c.id, c.RemoteAddr(), c.LocalAddr(), p.name, time.Since(c.since)/time.Second, max(time.Now().Unix()-c.active.Load(), 0),
		last, p.protocol(), p.library, p.version)
}

func clientList(c *call) {
	clients, failure := c.client.server.chooseClients(c.args[2:])
	if failure != "" {
		c.fail(failure)
		return
	}
	// The list may be long, so it is built where the limit on replies holds.
	start, kind := len(c.b), byte('$')
	if c.resp3 {
		kind = '='
		c.raw("txt:")
	}
	for i := 0; i < len(clients) && !c.overflowed; i++ {
		c.raw(clients[i].describe())
	}
	end := len(c.b)
	c.number(kind, int64(end-start))
	c.moveTo(start, end)
	c.raw("\r\n")
}

func (s *Server) chooseClients(filter [][]byte) (chosen []*client, failure string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch byType := len(filter) == 2 && is(filter[0], "type"); {
	case len(filter) == 0, byType && is(filter[1], "normal"):
		return slices.SortedFunc(maps.Values(s.clients), func(a, b *client) int { return cmp.Compare(a.id, b.id) }), ""
	case byType && slices.ContainsFunc([]string{"master", "replica", "slave", "pubsub"}, func(t string) bool { return is(filter[1], t) }):
		return nil, ""
	case byType:
		return nil, fmt.Sprintf("ERR Unknown client type '%s'", quoted(filter[1], maxLabel))
	case len(filter) < 2 || !is(filter[0], "id"):
		return nil, errSyntax
	}
	for _, argument := range filter[1:] {
		id, ok := number.ParseInt(argument)
		if !ok {
			return nil, "ERR Invalid client ID"
		}
		if c := s.clients[id]; c != nil {
			chosen = append(chosen, c)
		}
	}
	return chosen, ""
}
