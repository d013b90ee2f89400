package metaraft

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"time"

	"github.com/remudadb/remuda/metaraft/view"
)

// electionWait is how long a member holds a request while it knows of no leader.
const electionWait = 2 * heartbeatTimeout

var errNotLeading = errors.New("this meta node does not lead")

// reply is an answer, held in memory.
type reply struct {
	header http.Header
	status int
	body   bytes.Buffer
}

func newReply() *reply { return &reply{header: http.Header{}, status: http.StatusOK} }

func (r *reply) Header() http.Header            { return r.header }
func (r *reply) WriteHeader(status int)         { r.status = status }
func (r *reply) Write(data []byte) (int, error) { return r.body.Write(data) }

func unavailable(err error) *reply {
	r := newReply()
	http.Error(r, err.Error(), http.StatusServiceUnavailable)
	return r
}

// onLeader has the leader answer, with routes. Until it has, the client gets a
// pulse, by which it tells a slow answer from a member that is paused or cut off.
func (g *Group) onLeader(routes http.Handler) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxRequestBytes))
		if err != nil {
			http.Error(w, "unreadable request: "+err.Error(), http.StatusBadRequest)
			return
		}
		replies := make(chan *reply, 1)
		go func() { replies <- g.dispatch(routes, r, body) }()
		pulse := time.NewTicker(pulseInterval)
		defer pulse.Stop()
		for {
			select {
			case <-pulse.C:
				w.WriteHeader(http.StatusProcessing)
			case answer := <-replies:
				w.Header().Set(leaderHeader, answer.header.Get(leaderHeader))
				w.WriteHeader(answer.status)
				_, _ = answer.body.WriteTo(w) // A client that misses it asks again.
				return
			}
		}
	}
}

// dispatch answers here, or through the leader. It gives up when there has been
// none for electionWait, since this member may be the one that is cut off.
func (g *Group) dispatch(routes http.Handler, r *http.Request, body []byte) *reply {
	if err := g.checkCaller(r); err != nil {
		return unavailable(err)
	}
	patience := time.After(electionWait)
	for cause := errors.New("no meta node leads: a majority of them must run"); ; {
		present, changed := g.leadership.current()
		switch leader := g.leaderID(); {
		case present != nil:
			return answerDuring(present, routes, r, body)
		case leader == "" || leader == g.config.Self.ID:
		case r.Header.Get(forwardedHeader) != "":
			return unavailable(errNotLeading)
		default:
			answer, err := g.forward(leader, changed, r, body)
			if err == nil {
				return answer
			}
			cause = fmt.Errorf("the leader does not answer: %w", err)
		}
		select {
		case <-changed:
		case <-patience:
			return unavailable(cause)
		case <-r.Context().Done():
			return unavailable(r.Context().Err())
		}
	}
}

// checkCaller turns away a client that means another group. One that registers
// hears from the state why it is refused.
func (g *Group) checkCaller(r *http.Request) error {
	if !g.running() {
		return errors.New("this meta node is not in a cluster yet")
	}
	// A client that knows no map sends neither header.
	generation, _ := strconv.ParseUint(r.Header.Get(generationHeader), 10, 64)
	meant := charter{Cluster: view.ClusterID(r.Header.Get(clusterHeader)), Generation: generation}
	if g.yieldTo(meant); meant.replaces(g.charter) {
		return errors.New("the meta group has been recovered without this meta node")
	}
	if meant.Cluster != "" && meant.Cluster != g.charter.Cluster && r.URL.Path != registerPath {
		return fmt.Errorf("this is cluster %q, not %.64q", g.charter.Cluster, meant.Cluster)
	}
	return nil
}

// answerDuring runs a route with a context that ends with the reign.
func answerDuring(present context.Context, routes http.Handler, r *http.Request, body []byte) *reply {
	ctx, cancel := context.WithCancel(r.Context())
	defer cancel()
	defer context.AfterFunc(present, cancel)()
	r = r.WithContext(ctx)
	r.Body = io.NopCloser(bytes.NewReader(body))
	answer := newReply()
	routes.ServeHTTP(answer, r)
	return answer
}

// forward asks the leader, until leadership has changed.
func (g *Group) forward(leader view.NodeID, changed <-chan struct{}, r *http.Request, body []byte) (*reply, error) {
	ctx, cancel := context.WithCancel(r.Context())
	defer cancel()
	go func() {
		select {
		case <-changed:
			cancel()
		case <-ctx.Done():
		}
	}()
	header := http.Header{}
	header.Set(forwardedHeader, "1")
	header.Set(clusterHeader, string(g.charter.Cluster))
	header.Set(generationHeader, strconv.FormatUint(g.charter.Generation, 10))
	err := errors.New("its address is not known")
	for _, address := range g.addressesOf(leader) {
		var answer *reply
		if answer, err = g.peers.exchange(ctx, address, r.URL.Path, header, body); err == nil {
			answer.header.Set(leaderHeader, address)
			return answer, nil
		}
	}
	return nil, err
}
