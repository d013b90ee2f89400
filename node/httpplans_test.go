package node

import (
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"github.com/remudadb/remuda/dataplane"
)

func TestEveryNodeAnswersForPlans(t *testing.T) {
	data := DataConfig{Memory: 2 * dataplane.MinMemory, CommitInterval: 5 * time.Millisecond}
	cluster, err := Up(t.Context(), UpConfig{Dir: t.TempDir(), Listen: "127.0.0.1:0", DataNodes: 2, Data: data, Logger: zerolog.Nop()})
	must(t, err)
	defer func() { must(t, cluster.Close()) }()

	const migrate = `POST /v1/plans {"kind":"migrate","from":"d1","to":"d2","slots":"0-9"`
	for i, c := range []struct {
		request string
		code    int
		body    string
	}{
		{migrate + `,"dry_run":true}`, 200, `"state":"proposed","reason":"","moves":[{"from":"d1","to":"d2","slots":10,"slot_ranges":"0-9"}]`},
		{migrate + `,"dryrun":true}`, 400, `unknown field`},
		{migrate + `} {}`, 400, `more follows`},
		{migrate + `,"fraction":0.5}`, 400, `either the slots`},
		{migrate + `,"request":"` + strings.Repeat("x", 65) + `"}`, 400, `at most 64 bytes`},
		{migrate + `,"request":"` + strings.Repeat("x", maxBodyBytes) + `"}`, 400, `too large`},
		{`POST /v1/plans `, 400, `is not migrate`},
		{`POST /v1/plans {"kind":"scale-in","node":"d9"}`, 409, `no node is named`},
		{`GET /v1/plans/1 `, 409, `there is no plan 1`},
		{migrate + `,"request":"mine"}`, 200, `{"id":1,`},
		{`GET /v1/plans/1?wait=5s `, 200, `"slots_moved":10,"last_migration":1,"migrations":[]`},
		{migrate + `,"request":"mine"}`, 200, `{"id":1,`},
		{migrate + `}`, 200, `{"id":0,`},
		{`GET /v1/plans/1?wait=1h `, 400, `from 0s to 5s`},
		{`GET /v1/plans/first `, 400, `not an id`},
		{`POST /v1/plans {"kind":"rebalance","by":"luck"}`, 400, `by slots or load`},
		{`POST /v1/plans {"kind":"rebalance","automatic":true}`, 400, `does not take`},
		{`POST /v1/plans {"kind":"rebalance","by":"slots","dry_run":true}`, 200, `"state":"proposed"`},
		{`POST /v1/plans {"kind":"rebalance","by":"load"}`, 200, `nearly idle`},
		{`POST /v1/balancing `, 400, `true or false`},
		{`POST /v1/balancing {"auto":true}`, 200, `{"auto":true}`},
		{`GET /v1/status `, 200, `"balancing":{"auto":true`},
		{`POST /v1/balancing {"auto":false}`, 200, `{"auto":false}`},
		// The nodes are asked in turn: the meta node, and then a data node.
		{`GET /v1/load `, 409, `a meta node has no slots`},
		{`GET /v1/load `, 200, `"capacity":`},
		{`POST /v1/migrations/1/cancel `, 200, `nothing to do`},
		{`POST /v1/migrations/2/cancel {"force":true}`, 409, `there is no migration 2`},
	} {
		parts := strings.SplitN(c.request, " ", 3)
		asked := cluster.nodes[i%len(cluster.nodes)]
		request, err := http.NewRequestWithContext(t.Context(), parts[0], "http://"+asked.Listening().HTTP+parts[1], strings.NewReader(parts[2]))
		must(t, err)
		response, err := transport.RoundTrip(request)
		must(t, err)
		body, err := io.ReadAll(response.Body)
		response.Body.Close()
		if err != nil || response.StatusCode != c.code || !strings.Contains(string(body), c.body) {
			t.Errorf("%.100s: %d %s (%v), want %d %s", c.request, response.StatusCode, body, err, c.code, c.body)
		}
	}

	d1, d2 := cluster.nodes[0].current.Load(), cluster.nodes[1].current.Load()
	if _, err := (dataMeta{d1}).Points(t.Context(), d2.self.ID); err == nil {
		t.Error("an active node has points")
	}
	if points, err := (dataMeta{d1}).Points(t.Context(), "gone"); points != nil || err != nil {
		t.Errorf("a node that is gone has points %q, %v", points, err)
	}
}
