package client

import (
	"crypto/tls"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/access"
	"github.com/remudadb/remuda/dataplane/internal/wire"
)

const (
	minBatchBytes = 64
	maxBatchBytes = 512 << 10

	// maxRecycledBytes keeps one huge value from pinning a buffer of its size.
	maxRecycledBytes = 1 << 20
	// maxUnreadBytes bounds the replies of one node that await their session,
	// give or take one frame.
	maxUnreadBytes = 4 << 20
	// acknowledgeBytes is the size of kept results that is worth a frame to free.
	acknowledgeBytes = 32 << 10

	// attemptTimeout bounds one attempt to connect or to fetch the map.
	attemptTimeout = 3 * time.Second
	// byeTimeout bounds the wait for nodes to take note of a session's end.
	byeTimeout = time.Second
	maxBackoff = 500 * time.Millisecond
	// goneTimeout bounds the silence of a node that may have been switched off for good.
	goneTimeout = time.Second
	// worryTime is how long a node may keep us waiting before we look for a map in
	// which it has failed, and the pause between two such looks.
	worryTime = 300 * time.Millisecond
)

// An Option changes a default of [Dial]. It holds for each session separately.
type Option func(*config)

type config struct {
	retryTimeout time.Duration
	batchBytes   int
	window       int
	replayBytes  int
	credentials  access.Credentials
}

// WithPassword gives the cluster's password, of up to 512 bytes. Without TLS it travels in the clear.
func WithPassword(password string) Option {
	return func(c *config) { c.credentials.Password = password }
}

// WithTLS connects over TLS, unless settings is nil. Without a ServerName there,
// each node's certificate must name the host that the node advertises.
func WithTLS(settings *tls.Config) Option {
	return func(c *config) { c.credentials.TLS = settings.Clone() }
}

// WithCleartextCheck has check approve each IP:PORT, the map's too, before the client
// connects there with a password and without TLS. A refusal matches [ErrDenied].
func WithCleartextCheck(check func(address string) error) Option {
	return func(c *config) { c.credentials.CheckCleartext = check }
}

// WithRetryTimeout sets how long to wait for a node that makes no progress.
// The default is 30 s.
func WithRetryTimeout(d time.Duration) Option { return func(c *config) { c.retryTimeout = d } }

// WithBatchBytes sets the size at which a batch is sent unasked, from 64 bytes
// to 512 KiB. The default is 128 KiB.
func WithBatchBytes(n int) Option { return func(c *config) { c.batchBytes = n } }

// WithWindow sets how many batches may be in flight to one node. The default is 16.
func WithWindow(batches int) Option { return func(c *config) { c.window = batches } }

// WithReplayBuffer bounds the memory for operations that are queued, in flight
// or not yet durable. The default is 64 MiB.
func WithReplayBuffer(bytes int) Option { return func(c *config) { c.replayBytes = bytes } }

func configure(opts []Option) (config, error) {
	c := config{retryTimeout: 30 * time.Second, batchBytes: 128 << 10, window: 16, replayBytes: 64 << 20}
	for _, opt := range opts {
		opt(&c)
	}
	if c.retryTimeout <= 0 || c.window <= 0 || c.replayBytes <= 0 {
		return c, fmt.Errorf("the retry timeout (%v), window (%d) and replay buffer (%d) must be above zero",
			c.retryTimeout, c.window, c.replayBytes)
	}
	if c.batchBytes < minBatchBytes || c.batchBytes > maxBatchBytes {
		return c, fmt.Errorf("the batch size (%d) must be from %d to %d bytes", c.batchBytes, minBatchBytes, maxBatchBytes)
	}
	if len(c.credentials.Password) > wire.MaxPassword {
		return c, fmt.Errorf("a password may have up to %d bytes", wire.MaxPassword)
	}
	// A buffer that one batch fills would have each operation wait for a commit.
	c.batchBytes = min(c.batchBytes, max(c.replayBytes/8, minBatchBytes))
	return c, nil
}

// pollInterval is short enough for an operation that waits for a silent node to
// learn of the node's retirement before it times out.
func (c *config) pollInterval() time.Duration {
	return min(max(c.retryTimeout/3, 100*time.Millisecond), 10*time.Second)
}

// backoff is the pause after so many failures in a row. Its jitter keeps the
// clients of a restarting node from returning in step.
func backoff(failures int) time.Duration {
	d := min(time.Millisecond<<min(failures, 16), maxBackoff)
	return d/2 + rand.N(d/2) //nolint:gosec // Jitter need not be unpredictable.
}
