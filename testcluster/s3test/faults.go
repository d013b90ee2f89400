package s3test

import (
	"maps"
	"math/rand/v2"
	"time"
)

// Faults says how the proxy misbehaves. Rates are shares of requests, from 0 to
// 1. A request meets at most one of the four failures, and perhaps a delay.
type Faults struct {
	Seed uint64
	// Rate500 and Rate503 refuse a request without passing it on.
	Rate500, Rate503 float64
	// RateCutBody closes the connection halfway through the reply to a GET.
	RateCutBody float64
	// RateLostReply lets a PUT or DELETE take effect, and then answers 500 or
	// closes the connection.
	RateLostReply float64
	// Delay holds up the share DelayRate of requests.
	Delay     time.Duration
	DelayRate float64
}

// SetFaults applies to the requests that arrive from now on. Faults{} ends them.
func (s *Server) SetFaults(f Faults) {
	s.proxy.mu.Lock()
	defer s.proxy.mu.Unlock()
	s.proxy.faults, s.proxy.random = f, rand.New(rand.NewPCG(f.Seed, 0))
}

// SetDown starts or ends an outage, in which each request has its connection closed.
func (s *Server) SetDown(down bool) {
	s.proxy.mu.Lock()
	defer s.proxy.mu.Unlock()
	s.proxy.down = down
}

// IgnoreIfNoneMatch makes the server one that does not honour create-if-absent.
func (s *Server) IgnoreIfNoneMatch(ignore bool) {
	s.proxy.mu.Lock()
	defer s.proxy.mu.Unlock()
	s.proxy.ignoreIfNoneMatch = ignore
}

// Requests returns how many requests have reached the proxy, by HTTP method.
func (s *Server) Requests() map[string]int {
	s.proxy.mu.Lock()
	defer s.proxy.mu.Unlock()
	return maps.Clone(s.proxy.requests)
}

// fault is what befalls one request.
type fault uint8

const (
	none fault = iota
	refuse500
	refuse503
	hangUp
	cutBody
	landThen500
	landThenHangUp
)

// draw picks the fault of a request that reads, or else writes.
func (f Faults) draw(random *rand.Rand, reads bool) fault {
	refused := f.Rate500 + f.Rate503
	switch x := random.Float64(); {
	case x < f.Rate500:
		return refuse500
	case x < refused:
		return refuse503
	case reads && x < refused+f.RateCutBody:
		return cutBody
	case !reads && x < refused+f.RateLostReply/2:
		return landThen500
	case !reads && x < refused+f.RateLostReply:
		return landThenHangUp
	}
	return none
}
