package metaraft

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"time"

	"github.com/rs/zerolog"

	"github.com/remudadb/remuda/metaraft/internal/state"
	"github.com/remudadb/remuda/metaraft/view"
)

const (
	firstRetryPause = 10 * time.Millisecond
	lastRetryPause  = 500 * time.Millisecond
	// An outage is logged once it has lasted firstWarning, and then every warningInterval.
	firstWarning    = 2 * time.Second
	warningInterval = time.Minute
)

// Client talks to the group. Its calls keep trying until they have an answer or
// their context ends. It is safe for concurrent use, and holds no connections
// between calls.
type Client struct {
	Dial Dialer
	// Locate returns the peer addresses of the meta nodes, the likeliest first. It
	// is asked before each round of attempts, and may return both some addresses
	// and the reason why there are not more.
	Locate func(context.Context) ([]string, error)
	Logger zerolog.Logger
}

// Applicant is a node that asks to be a member.
type Applicant struct {
	// Node has the present addresses. Its view is ignored.
	Node view.Node
	// Cluster is the one that has admitted the node before, if any.
	Cluster view.ClusterID
}

// Register admits new nodes and records the addresses of known ones: all of
// them, or none with a [RefusedError]. The first data nodes to be admitted divide
// the slots evenly. Later ones own none.
func (c *Client) Register(ctx context.Context, applicants ...Applicant) (*Admission, error) {
	command := state.Command{Request: newRequestID(), Register: &state.Register{}}
	for _, a := range applicants {
		command.Register.Applicants = append(command.Register.Applicants, state.Applicant{Node: a.Node, Cluster: a.Cluster})
	}
	var admission *Admission
	err := c.retry(ctx, func(address string) error {
		admission = &Admission{}
		if err := c.post(ctx, address, commandPath, answerTime, command, admission); err != nil {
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

// retry runs attempt on one meta node after another, until it succeeds or is refused.
func (c *Client) retry(ctx context.Context, attempt func(address string) error) error {
	var warnAt time.Time
	for pause := firstRetryPause; ; pause = min(2*pause, lastRetryPause) {
		addresses, cause := c.Locate(ctx)
		for _, address := range addresses {
			err := attempt(address)
			if err == nil || isRefusal(err) {
				return err
			}
			cause = fmt.Errorf("%s: %w", address, err)
		}
		if cause == nil {
			cause = errors.New("none is known")
		}
		if now := time.Now(); warnAt.IsZero() {
			warnAt = now.Add(firstWarning)
		} else if now.After(warnAt) && ctx.Err() == nil {
			warnAt = now.Add(warningInterval)
			c.Logger.Warn().Err(cause).Msg("no meta node answers; still trying. Check that one runs, and that --join is a node's --listen address")
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return fmt.Errorf("%w: no meta node answered: %w", ctx.Err(), cause)
		}
	}
}

func (c *Client) post(ctx context.Context, address, path string, timeout time.Duration, request, answer any) error {
	body, err := json.Marshal(request)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	target := url.URL{Scheme: "http", Host: address, Path: path}
	post, err := http.NewRequestWithContext(ctx, http.MethodPost, target.String(), bytes.NewReader(body))
	if err != nil {
		return err
	}
	transport := &http.Transport{
		DisableKeepAlives: true,
		DialContext:       func(context.Context, string, string) (net.Conn, error) { return c.Dial(ctx, address) },
	}
	response, err := transport.RoundTrip(post)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode == http.StatusOK {
		return json.NewDecoder(io.LimitReader(response.Body, maxAnswerBytes)).Decode(answer)
	}
	reason, err := io.ReadAll(io.LimitReader(response.Body, 4<<10))
	if err != nil {
		return err
	}
	reason = bytes.TrimSpace(reason)
	if response.StatusCode == http.StatusConflict {
		return &RefusedError{Reason: string(reason)}
	}
	return fmt.Errorf("%s: %s", response.Status, reason)
}

func isRefusal(err error) bool {
	var refusal *RefusedError
	return errors.As(err, &refusal)
}
