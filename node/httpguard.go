package node

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/json"
	"errors"
	"net"
	"net/http"
	"net/netip"
	"path"
	"slices"
	"strings"
	"sync"

	"github.com/remudadb/remuda/node/internal/guard"
)

// tlsRequired is an answer in the clear to a request in the clear.
const tlsRequired = "HTTP/1.1 426 Upgrade Required\r\nContent-Type: application/json\r\nConnection: close\r\n\r\n" +
	`{"error":"the node requires TLS: use https"}` + "\n"

var errWrongToken = errors.New("the admin token is wrong")

// apiGuard stands before all routes, so that a new one is guarded unless isOpen names it.
type apiGuard struct {
	node   *Node
	routes http.Handler
	places quota
}

// httpConn is a stranger's until a request on it has passed the guard.
type httpConn struct {
	net.Conn
	ticket *guard.Ticket
	// admit takes a place among the trusted, once.
	admit func() bool

	mu      sync.Mutex
	release func()
}

type httpConnKey struct{}

// guardHTTP puts the guard before a server's handler, and returns the listener to serve.
func (n *Node) guardHTTP(server *http.Server, port net.Listener) net.Listener {
	g := &apiGuard{node: n, routes: server.Handler, places: quota{limit: maxHTTPConnections}}
	server.Handler, server.DisableGeneralOptionsHandler = g, true
	server.ConnContext = func(ctx context.Context, conn net.Conn) context.Context {
		return context.WithValue(ctx, httpConnKey{}, conn)
	}
	return n.door(port, fewStrangers, "an HTTP client", func(byte) []byte { return []byte(tlsRequired) }, g.greet)
}

func (g *apiGuard) greet(conn net.Conn, ticket *guard.Ticket) (net.Conn, error) {
	c := &httpConn{Conn: conn, ticket: ticket}
	c.admit = sync.OnceValue(func() bool {
		c.mu.Lock()
		defer c.mu.Unlock()
		if ticket.Leave() {
			c.release = g.places.take()
		}
		return c.release != nil
	})
	return c, nil
}

func (c *httpConn) Close() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.ticket.Leave(); c.release != nil {
		c.release()
	}
	return c.Conn.Close()
}

// CloseWrite lets the server end a connection with a body unread, and not lose its answer.
func (c *httpConn) CloseWrite() error { return c.Conn.(interface{ CloseWrite() error }).CloseWrite() }

func (g *apiGuard) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("X-Content-Type-Options", "nosniff")
	code, reason := g.refusal(r)
	if code == 0 && !r.Context().Value(httpConnKey{}).(*httpConn).admit() {
		code, reason = http.StatusServiceUnavailable, "the node is at its limit of HTTP connections"
	}
	if code != 0 {
		// Kept open, the connection might be closed in the middle of a later request.
		w.Header().Set("Connection", "close")
	}
	if code == 0 || isOpen(r) {
		g.routes.ServeHTTP(w, r)
		return
	}
	if code == http.StatusUnauthorized {
		w.Header().Set("WWW-Authenticate", `Bearer realm="remuda"`)
	}
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(code)
	_ = json.NewEncoder(w).Encode(problem{reason}) // If it fails, the client has gone.
}

// isOpen reports whether a request is for a health check or one of the dashboard's files, which hold no data.
func isOpen(r *http.Request) bool {
	at := r.URL.Path
	if r.Method != http.MethodGet && r.Method != http.MethodHead || r.URL.RawPath != "" || path.Clean(at) != at {
		return false
	}
	return at == "/" || at == "/healthz" || at == "/readyz" || strings.HasPrefix(at, "/assets/")
}

// refusal returns zero for a request that may use every route.
func (g *apiGuard) refusal(r *http.Request) (code int, reason string) {
	security := g.node.config.Security
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	switch {
	case crossOrigin(r):
		return http.StatusForbidden, "a page from another origin may not use the API"
	case security.AdminToken == "" && !g.knownHost(r.Host):
		return http.StatusForbidden, "without an admin token, the API answers only to localhost, an IP address, or a host that the node listens on or advertises"
	case security.AdminToken == "" && strings.HasPrefix(r.URL.Path, "/debug/pprof") && unmarkedBrowser(r):
		return http.StatusForbidden, "without an admin token, a browser gets profiles only from localhost or over TLS"
	case security.AdminToken == "":
		return 0, ""
	case !strings.EqualFold(scheme, "Bearer") || token == "":
		return http.StatusUnauthorized, "the node requires its admin token, as Authorization: Bearer TOKEN"
	case sameToken(token, security.AdminToken):
		return 0, ""
	case r.Method == http.MethodGet && strings.HasPrefix(r.URL.Path, "/v1/") && sameToken(token, security.apiToken()):
		// Nodes only read each other's API.
		return 0, ""
	}
	g.node.complaints.Log("refused an HTTP client", r.RemoteAddr, errWrongToken)
	return http.StatusUnauthorized, errWrongToken.Error()
}

// sameToken compares digests, so that its time tells neither a token's bytes nor its length.
func sameToken(a, b string) bool {
	first, second := sha256.Sum256([]byte(a)), sha256.Sum256([]byte(b))
	return subtle.ConstantTimeCompare(first[:], second[:]) == 1
}

var origins = http.NewCrossOriginProtection()

// crossOrigin holds a GET to the rules for a POST, since it too can start work, such as a profile.
func crossOrigin(r *http.Request) bool {
	return origins.Check(&http.Request{Method: http.MethodPost, Host: r.Host, URL: r.URL, Header: r.Header}) != nil
}

// unmarkedBrowser reports whether a request may be any page's: over plain HTTP, a
// browser sends neither Sec-Fetch-Site nor Origin for an image.
func unmarkedBrowser(r *http.Request) bool {
	return strings.HasPrefix(r.UserAgent(), "Mozilla/") && r.Header.Get("Sec-Fetch-Site") == ""
}

// knownHost stops DNS rebinding: a page whose own name has come to lead here is of the same origin to its browser.
func (g *apiGuard) knownHost(address string) bool {
	host, config := strings.TrimSuffix(hostOf(address), "."), &g.node.config
	_, err := netip.ParseAddr(host)
	known := []string{"localhost", g.node.advertised.HTTP, g.node.advertised.Client, config.HTTP.Listen, config.Client.Listen}
	return err == nil || slices.ContainsFunc(known, func(own string) bool { return strings.EqualFold(strings.TrimSuffix(hostOf(own), "."), host) })
}
