package metaraft

import (
	"time"

	"github.com/remudadb/remuda/metaraft/view"
)

// Clients post JSON over HTTP, on a stream of the peer port. The answer is 200
// with JSON, 409 with the reason for a refusal, or any other status with the
// reason why this member can't answer now.
const (
	// commandPath takes a state.Command, and answers with an Admission.
	commandPath = "/v1/command"
	// watchPath takes a watchRequest, and answers with a map, or with null if
	// none is newer after watchTime.
	watchPath = "/v1/watch"

	watchTime = 10 * time.Second
	// answerTime is what a member gets to answer, beyond any watchTime.
	answerTime = 5 * time.Second

	maxRequestBytes = 1 << 20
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
type RefusedError struct{ Reason string }

func (e *RefusedError) Error() string { return e.Reason }
