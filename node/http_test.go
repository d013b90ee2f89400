package node

import (
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/rs/zerolog"

	"github.com/remudadb/remuda/dataplane"
	"github.com/remudadb/remuda/metaraft/view"
)

func TestHTTPAnswers(t *testing.T) {
	data := DataConfig{Memory: dataplane.MinMemory}
	cluster, err := Up(t.Context(), UpConfig{Dir: t.TempDir(), Listen: "127.0.0.1:0", Data: data, Logger: zerolog.Nop()})
	must(t, err)
	defer func() { must(t, cluster.Close()) }()
	d1, m1 := cluster.nodes[0], cluster.nodes[1]
	// Nothing accepts on the port that this node joins.
	waiting, err := Start(Config{
		Role: view.Data, Name: "d2", Dir: t.TempDir(), Client: Endpoint{Listen: "127.0.0.1:0"},
		Join: []string{loopback(t).Addr().String()}, Data: data, Logger: zerolog.Nop(),
	})
	must(t, err)
	defer func() { must(t, waiting.Close()) }()

	for _, c := range []struct {
		node            *Node
		request, header string
		code            int
		body            string
	}{
		{d1, "GET /v1/node", "", 200, `"slot_ranges":"0-16383"`},
		{m1, "GET /v1/node", "", 200, `"leader":true`},
		{d1, "GET /v1/status", "", 200, `"slots_served":16384`},
		{d1, "POST /v1/checkpoint", "", 200, `"name":"d1"`},
		{d1, "POST /v1/compact", "", 200, `"name":"d1"`},
		{d1, "POST /v1/compact", "Sec-Fetch-Site cross-site", 403, ""},
		{d1, "GET /v1/other", "", 404, ""},
		{d1, "GET /v1/compact", "", 405, ""},
		{m1, "POST /v1/compact", "", 409, `{"error":"a meta node has no store`},
		{d1, "POST /v1/compact", "Remuda-Node " + string(m1.dir.membership().ID), 421, "another node, d1,"},
		{waiting, "GET /v1/node", "", 200, `"state":"starting"`},
		{waiting, "GET /v1/status", "", 503, "not joined"},
		{waiting, "POST /v1/checkpoint", "", 503, "not serving"},
	} {
		method, path, _ := strings.Cut(c.request, " ")
		request, err := http.NewRequestWithContext(t.Context(), method, "http://"+c.node.Listening().HTTP+path, nil)
		must(t, err)
		if name, value, ok := strings.Cut(c.header, " "); ok {
			request.Header.Set(name, value)
		}
		response, err := transport.RoundTrip(request)
		must(t, err)
		body, err := io.ReadAll(response.Body)
		response.Body.Close()
		if err != nil || response.StatusCode != c.code || !strings.Contains(string(body), c.body) {
			t.Errorf("%s %s: %d %s (%v), want %d %s", c.node.config.Name, c.request, response.StatusCode, body, err, c.code, c.body)
		}
	}
}
