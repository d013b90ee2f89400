package s3test

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"net/http"
	"strconv"
	"sync"
	"time"
)

// proxy passes requests on to the server, or fails them.
type proxy struct {
	server    string
	transport *http.Transport

	mu                sync.Mutex
	faults            Faults
	random            *rand.Rand
	down              bool
	ignoreIfNoneMatch bool
	requests          map[string]int
}

func newProxy(server string) *proxy {
	return &proxy{
		server:    server,
		transport: &http.Transport{MaxIdleConnsPerHost: 128, DisableCompression: true},
		random:    rand.New(rand.NewPCG(0, 0)),
		requests:  map[string]int{},
	}
}

// admit counts a request and decides what befalls it.
func (p *proxy) admit(method string) (_ fault, delay time.Duration, unconditional bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.requests[method]++
	if p.down {
		return hangUp, 0, false
	}
	if p.random.Float64() < p.faults.DelayRate {
		delay = p.faults.Delay
	}
	return p.faults.draw(p.random, method == http.MethodGet || method == http.MethodHead), delay, p.ignoreIfNoneMatch
}

func (p *proxy) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	fate, delay, unconditional := p.admit(r.Method)
	// Only whole requests go on, and only once the body is read does net/http
	// notice a client that leaves.
	var body bytes.Buffer
	body.Grow(int(max(r.ContentLength, 0)) + bytes.MinRead)
	if _, err := body.ReadFrom(r.Body); err != nil || fate == hangUp {
		panic(http.ErrAbortHandler)
	}
	select {
	case <-time.After(delay):
	case <-r.Context().Done():
		return
	}
	switch fate {
	case refuse500:
		refuse(w, http.StatusInternalServerError, "InternalError")
		return
	case refuse503:
		refuse(w, http.StatusServiceUnavailable, "SlowDown")
		return
	}
	reply, err := p.transport.RoundTrip(p.outgoing(r, body.Bytes(), unconditional))
	if err != nil {
		refuse(w, http.StatusBadGateway, "BadGateway")
		return
	}
	defer reply.Body.Close()
	relay(w, reply, fate)
}

// outgoing keeps the Host header, which the signature covers.
func (p *proxy) outgoing(r *http.Request, body []byte, unconditional bool) *http.Request {
	// As with S3, a request that has arrived runs on though its client leaves.
	out := r.Clone(context.WithoutCancel(r.Context()))
	out.RequestURI, out.URL.Scheme, out.URL.Host = "", "http", p.server
	out.Body = http.NoBody
	if len(body) > 0 {
		out.Body = io.NopCloser(bytes.NewReader(body))
	}
	out.Header.Del("Expect")
	if unconditional && out.Header.Get("If-None-Match") != "" {
		dropCondition(out)
	}
	return out
}

func relay(w http.ResponseWriter, reply *http.Response, fate fault) {
	body, err := io.ReadAll(reply.Body)
	if err != nil || fate == landThenHangUp {
		panic(http.ErrAbortHandler)
	}
	if fate == landThen500 {
		refuse(w, http.StatusInternalServerError, "InternalError")
		return
	}
	maps.Copy(w.Header(), reply.Header)
	if len(body) > 0 {
		w.Header().Set("Content-Length", strconv.Itoa(len(body)))
	}
	w.WriteHeader(reply.StatusCode)
	if fate == cutBody {
		_, _ = w.Write(body[:len(body)/2])
		_ = http.NewResponseController(w).Flush()
		panic(http.ErrAbortHandler)
	}
	_, _ = w.Write(body) // the client may have left
}

func refuse(w http.ResponseWriter, status int, code string) {
	w.Header().Set("Content-Type", "application/xml")
	w.WriteHeader(status)
	fmt.Fprintf(w, "<Error><Code>%s</Code><Message>the test's proxy failed this request</Message></Error>", code)
}
