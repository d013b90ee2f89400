package commands_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/remudadb/remuda/metaraft/view"
	"github.com/remudadb/remuda/node"
	"github.com/remudadb/remuda/testcluster/internal/harness"
	"github.com/remudadb/remuda/testcluster/internal/workload"
)

func originOf(n *harness.Node) string { return "http://" + n.HTTPLink().Addr() }

func TestDashboardFollowsAClusterUnderLoad(t *testing.T) {
	t.Parallel()
	needChromium(t)
	c := harness.New(t, harness.Options{Shared: "file://" + t.TempDir()})
	d2 := c.AddDataNode()
	d2.Start()
	c.WaitServing()
	p := openPage(t, originOf(c.Meta), 1280)

	store, tr := harness.DialPatiently(t, c.Addr()), workload.NewTraffic(t)
	hot := view.SlotOf([]byte("hot"))
	tr.Workers.Go(func() {
		for i := 0; tr.Going(); i++ {
			key := "hot"
			if i%2 == 0 {
				key = fmt.Sprint(i % 1000)
			}
			if _, err := store.Incr(t.Context(), []byte(key), 1); err != nil && tr.Going() {
				t.Error(err)
				return
			}
		}
	})
	// The source can't get past this phase while it can't reach the target.
	d2.PeerLink().Stall()
	harness.Succeeds(t, c.Run("scale-out", "d2", "--detach"))
	p.shows(".plan", "scale-out d2running")
	p.shows(".move", "d1 → d2")
	p.shows(".move [aria-current]", "^prepare$")
	p.shows("#owner-legend", "d1 100%moving")
	d2.PeerLink().Heal()

	p.shows(".past", "d1 → d28,192 slots in ")
	p.shows("#chart .mark", "d1 → d2")
	p.shows("#owner-legend", "^d1 50%d2 50%$")
	p.await(pixel("owners", 0) + " !== " + pixel("owners", view.Slots-1))
	p.shows("#verdict", "^Healthy$")
	p.shows("tr[data-node=m1] .pill", "^leader$")
	p.shows("tr[data-node=d2] [data-label=Memory]", `^\d+ MiB of 128 MiB$`)
	p.shows("tr[data-node=d2] [data-label='Shared tier']", `^[1-9].*B$`)
	p.shows("#totals", "Keys501")
	for _, name := range []string{"d1", "d2"} {
		p.shows("tr[data-node="+name+"] [data-label='Ops/s']", "^[1-9]")
		p.await("document.querySelector('.area[data-node=" + name + "]').getBBox().height > 0")
	}
	p.shows("#heat-legend li:nth-child(2)", fmt.Sprintf("^slot %d ", hot))
	p.await(pixel("heat", int(hot)) + " !== " + pixel("heat", int(hot)+1))
	p.point("#heat", (float64(hot%256)+0.5)/256, (float64(hot/256)+0.5)/64)
	p.shows("#tip", fmt.Sprintf("^Slot %dd[12][1-9].* ops/s$", hot))
	p.point("#chart", 0.99, 0.5)
	p.shows("#tip", "ops/s.*d1")
	tr.Stop()

	d2.Kill()
	p.shows("tr[data-node=d2] .pill", "^unreachable$")
	p.shows("#problems", "8,192 slots of 16,384 not served")
	p.shows(".trouble", "no answer from its HTTP port")
	p.await("document.querySelector('.area[data-node=d2]').getBBox().height > 0")
	harness.Succeeds(t, c.Run("failover", "d2"))
	p.shows(".past", "d2 → d1.* adopted")
	p.shows("#verdict", "^Healthy$")

	c.Meta.Kill()
	p.shows("#stale", "This data is stale.*Node m1 can’t be reached")
	p.shows("#verdict", "^Stale$")
}

func TestDashboardAsksForTheToken(t *testing.T) {
	t.Parallel()
	needChromium(t)
	const token = "an-admin-token-for-tests"
	c := harness.New(t, harness.Options{
		Env:         []string{"REMUDA_ADMIN_TOKEN=" + token, "REMUDA_CLUSTER_SECRET=a-cluster-secret-for-tests"},
		Credentials: node.Credentials{AdminToken: token},
	})
	p := openPage(t, originOf(c.Data[0]), 1280)
	p.shows("#login", "needs its admin token")
	p.do(chromedp.SendKeys(chromedp.ID("token"), "wrong\r"))
	p.shows("#login", "refused that token")
	p.do(chromedp.SendKeys(chromedp.ID("token"), token+"\r"))
	p.shows("tr[data-node=m1] .pill", "^leader$")
	p.do(chromedp.Reload())
	p.shows("#verdict", "^Healthy$")
	p.shows("#chart", "No operations")
	p.await("localStorage.length === 0 && document.cookie === '' && location.href === " + fmt.Sprintf("%q", p.origin+"/"))
}

// No real node can have such a name, so a mock stands before one.
func TestDashboardKeepsMarkupAsTextAndFitsAPhone(t *testing.T) {
	t.Parallel()
	needChromium(t)
	const markup = `<img src=x class=planted onerror="console.log(1)"><b class=planted>`
	var nodes []map[string]any
	for i := range 12 {
		nodes = append(nodes, map[string]any{
			"id": fmt.Sprint(i), "name": fmt.Sprint(markup, i), "role": "data", "address": markup, "state": "recovering", "recovered": 0.42,
			"trouble": markup + strings.Repeat("x", 200), "slots": 1, "slot_ranges": fmt.Sprint(i), "keys": 0, "connections": 0, "memory_bytes": 0, "disk_bytes": 0,
		})
	}
	move := []map[string]any{{"id": 1, "from": markup, "to": markup, "slots": 1, "slot_ranges": "0", "phase": markup, "progress": 0.5, "trouble": markup, "start": 95_000}}
	answer := map[string]any{
		"served_by": markup, "now": 100_000, "nodes": nodes, "slots_served": 0, "heat": make([]int, view.Slots),
		"throughput": map[string]any{"0": map[string]any{"end": 100, "rates": []int{1, 2}}}, "migrations": move, "adoptions": move, "marks": move,
		"plan": map[string]any{"id": 1, "goal": map[string]any{"kind": markup, "node": markup}, "state": markup, "reason": markup, "slots": 2, "slots_moved": 1, "moves": move},
	}
	c := harness.New(t, harness.Options{InProcess: true})
	var silent atomic.Bool
	routes := http.NewServeMux()
	routes.Handle("/", httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: c.Meta.HTTPLink().Addr()}))
	routes.HandleFunc("/v1/dashboard", func(w http.ResponseWriter, r *http.Request) {
		if silent.Load() {
			<-r.Context().Done()
			return
		}
		_ = json.NewEncoder(w).Encode(answer) // The page shows whether it has arrived.
	})
	mock := httptest.NewServer(routes)
	t.Cleanup(mock.Close)

	p := openPage(t, mock.URL, 360)
	for _, part := range []string{"#source", "#problems", "#legend", "#chart .mark", ".plan", ".move", "#owner-legend", "#nodes b", ".trouble"} {
		p.shows(part, "<img src=x")
	}
	p.shows("#nodes .pill", "^recovering 42%$")
	p.await("document.querySelectorAll('tr[data-node]').length === 12")
	p.await("document.documentElement.scrollWidth <= document.documentElement.clientWidth")
	silent.Store(true)
	p.shows("#stale", "This data is stale.*slow to answer")
	evaluate[bool](p, "document.getElementById('owners').dispatchEvent(new PointerEvent('pointermove'))")
	p.shows("#tip", "<img src=x")
	p.await("!document.querySelector('.planted')")
}
