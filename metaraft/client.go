package metaraft

import (
	"context"
	"errors"
	"net/http"
	"sync"

	"github.com/rs/zerolog"

	"github.com/remudadb/remuda/metaraft/internal/state"
	"github.com/remudadb/remuda/metaraft/view"
)

// Client talks to the group. Its calls keep trying until they have an answer or
// their context ends. It is safe for concurrent use. Between calls it remembers
// the leader and keeps its connections, until Close.
type Client struct {
	Dial Dialer
	// Locate returns the peer addresses of the meta nodes, the likeliest first. It
	// is asked whenever those known so far have failed, and may return both some
	// addresses and the reason why there are not more.
	Locate func(context.Context) ([]string, error)
	// Known, if set, returns the caller's map or nil. A member of another cluster
	// then does not answer, nor one that a recovery has left behind.
	Known  func() *view.Map
	Logger zerolog.Logger

	route       route
	prepare     sync.Once
	connections *http.Transport
}

// Applicant is a node that asks to be a member.
type Applicant struct {
	// Node has the present addresses. Its view and log are ignored.
	// Shared says that its log is in the tier, which can't be taken back.
	Node view.Node
	// Cluster is the one that has admitted the node before, if any.
	Cluster view.ClusterID
	// Tier is the shared tier that the node sees, if any.
	Tier view.TierID
}

// Register admits new nodes and records the addresses of known ones: all of
// them, or none with a [RefusedError]. The first data nodes to be admitted divide
// the slots evenly. Later ones own none.
//
// On a shared tier, a new node under the name of a silent one becomes its only heir.
// The call then lasts until that one has been silent for long enough.
func (c *Client) Register(ctx context.Context, applicants ...Applicant) (*Admission, error) {
	command := state.Command{Request: newRequestID(), Register: &state.Register{}}
	for _, a := range applicants {
		command.Register.Applicants = append(command.Register.Applicants, state.Applicant{Node: a.Node, Cluster: a.Cluster, Tier: a.Tier})
	}
	var admission *Admission
	err := c.retry(ctx, func(address string) error {
		admission = &Admission{}
		if err := c.post(ctx, address, registerPath, answerTime, command, admission); err != nil {
			return err
		}
		if admission.Map == nil {
			return errors.New("the answer has no map")
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return admission, nil
}

// Watch waits for a map that is newer than known. It fails only when ctx ends.
func (c *Client) Watch(ctx context.Context, known *view.Map) (*view.Map, error) {
	request := watchRequest{Cluster: known.Cluster, After: known.Version}
	for {
		var newer *view.Map
		err := c.retry(ctx, func(address string) error {
			newer = nil
			err := c.post(ctx, address, watchPath, watchTime+answerTime, request, &newer)
			if isRefusal(err) {
				// Another cluster has taken over the address. Ours may yet come back.
				return errors.New(err.Error())
			}
			return err
		})
		if err != nil {
			return nil, err
		}
		if newer != nil {
			return newer, nil
		}
	}
}

// Map returns a map that has every change acknowledged before the call.
func (c *Client) Map(ctx context.Context) (m *view.Map, err error) {
	err = c.retry(ctx, func(address string) error {
		m = nil
		if err := c.post(ctx, address, mapPath, answerTime, struct{}{}, &m); err != nil || m != nil {
			return err
		}
		return errors.New("the answer has no map")
	})
	return m, err
}

// RemoveMeta takes the meta node with the given name out of the group. A node
// that still runs then stops.
func (c *Client) RemoveMeta(ctx context.Context, name string) error {
	command := state.Command{Request: newRequestID(), RemoveMeta: &state.RemoveMeta{Name: name}}
	_, err := askLeader[struct{}](ctx, c, removePath, 0, command)
	return err
}
