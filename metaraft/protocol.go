package metaraft

import (
	"errors"
	"time"

	"github.com/remudadb/remuda/metaraft/view"
)

// Clients post JSON over HTTP, on a stream of the peer port. The answer is 200
// with JSON, 409 with the reason for a refusal (410 if the caller is no longer a
// member), or any other status with the reason why this member can't answer now.
// While it works, a member sends 102 as a pulse. All but greetings are passed on
// to the leader.
const (
	// greetPath takes a greeting, and answers with one.
	greetPath = "/v1/greet"
	// registerPath takes a state.Command that registers, and answers with an Admission.
	registerPath = "/v1/register"
	// removePath takes a state.Command that removes a meta node.
	removePath = "/v1/remove"
	// mapPath answers with the map, read linearizably.
	mapPath = "/v1/map"
	// watchPath takes a watchRequest, and answers with a map, or with null if
	// none is newer after watchTime.
	watchPath = "/v1/watch"

	// clusterHeader and generationHeader name the group that the caller means.
	clusterHeader    = "Remuda-Cluster"
	generationHeader = "Remuda-Generation"
	// forwardedHeader keeps a request from being passed on twice.
	forwardedHeader = "Remuda-Forwarded"
	// leaderHeader, on an answer that was passed on, is where to ask next time.
	leaderHeader = "Remuda-Leader"

	pulseInterval = 200 * time.Millisecond
	// silenceTime is how long a member may say nothing before the next is asked.
	silenceTime = 4 * pulseInterval
	// idleTime is how long a client keeps a connection that it does not use.
	idleTime = time.Minute

	watchTime = 10 * time.Second
	// answerTime is what a member gets to answer, beyond any watchTime.
	answerTime = 5 * time.Second

	// maxRequestBytes holds the durable points of a retiring node, in base64.
	maxRequestBytes = 6 << 20
	maxAnswerBytes  = 16 << 20
)

type watchRequest struct {
	Cluster view.ClusterID `json:"cluster"`
	After   uint64         `json:"after"`
}

// Admission is what the group tells nodes that have registered.
type Admission struct {
	Seed view.HashSeed              `json:"seed"`
	Logs map[view.NodeID]view.LogID `json:"logs"`
	Map  *view.Map                  `json:"map"`
}

// RefusedError is the group's final answer to a request that had no effect.
type RefusedError struct {
	Reason string
	// NotMember marks the refusal of an applicant that has joined this cluster
	// before and is no member now. It can only join afresh, under a new id.
	NotMember bool
}

func (e *RefusedError) Error() string { return e.Reason }

func isRefusal(err error) bool {
	var refusal *RefusedError
	return errors.As(err, &refusal)
}
