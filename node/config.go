package node

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/rs/zerolog"

	"github.com/remudadb/remuda/dataplane"
	"github.com/remudadb/remuda/metaraft/view"
)

// Bounds of DataConfig.CommitInterval, when commits are on.
const (
	minCommitInterval = time.Millisecond
	maxCommitInterval = time.Minute
)

// minFailoverAfter spans two renewals of a lease.
const minFailoverAfter = 2 * time.Second

// maxGroupSize is the most meta nodes that form a cluster.
const maxGroupSize = 5

// Config describes one node.
type Config struct {
	Role view.Role
	Name string
	// Dir is created if it is missing, and locked while the node runs.
	Dir string
	// Client must have a Listen address, with port P. HTTP and Peer default to
	// its hosts, and to ports P+1000 and P+2000; if P is 0, to any free ports.
	Client, HTTP, Peer Endpoint
	// Join lists client addresses of any nodes of the cluster. A data node needs
	// one to start for the first time. A new meta node with none forms a cluster.
	Join []string
	// BootstrapExpect is the number of new meta nodes that are to form a cluster
	// together. It has no effect where there is one already.
	BootstrapExpect int
	// FailoverAfter is how long a meta node, as the leader, lets a data node on a shared
	// tier be silent. Zero means 3 s, and a negative time for ever. A data node ignores it.
	FailoverAfter time.Duration
	// Data is ignored by a meta node.
	Data     DataConfig
	Security Security
	Logger   zerolog.Logger
}

// Endpoint is one of a node's ports.
type Endpoint struct {
	// Listen is HOST:PORT. Port 0 takes any free one.
	Listen string
	// Advertise is what others dial: HOST:PORT, or a HOST to go with the port
	// listened on. It defaults to the host listened on or, if that is every
	// interface, to the machine's name.
	Advertise string
}

// DataConfig sets up a data node's store.
type DataConfig struct {
	// Memory bounds resident memory, in bytes. Zero means half of the machine's
	// or the container's limit.
	Memory int64
	// CommitInterval is the time between commits. Zero turns them off.
	CommitInterval time.Duration
	// AckDurable holds each reply until what it wrote or saw is durable.
	AckDurable bool
	// Shared is the URL of the shared tier, or empty for none.
	Shared string
	// Disk bounds the local cache of the shared tier, in bytes. Zero means no cache.
	Disk int64
}

// Validate says what is wrong with the configuration, in the command line's
// words. It looks at no disk, and at the network only to resolve a host to listen on.
func (c *Config) Validate() error {
	if c.Role != view.Meta && c.Role != view.Data {
		return fmt.Errorf("--role must be meta or data, not %q", c.Role)
	}
	if err := view.ValidateName(c.Name); err != nil {
		return fmt.Errorf("--name %w", err)
	}
	if c.Dir == "" {
		return errors.New("--dir must name a directory")
	}
	ports, err := c.ports()
	if err != nil {
		return err
	}
	if err := c.Security.validate(ports); err != nil {
		return err
	}
	for _, address := range c.Join {
		if strings.Contains(address, "@") { // Quoting it might print a password.
			return errors.New("--join takes HOST:PORT, with no credentials: give those with --cluster-secret-file")
		}
		if err := view.ValidateAddress(address); err != nil {
			return fmt.Errorf("--join %w", err)
		}
	}
	if c.FailoverAfter > 0 && c.FailoverAfter < minFailoverAfter {
		return fmt.Errorf("--failover-after must be off, or at least %v", minFailoverAfter)
	}
	if c.Role == view.Meta {
		return validateGroupSize("--bootstrap-expect", c.BootstrapExpect)
	}
	if c.BootstrapExpect != 0 {
		return errors.New("--bootstrap-expect is for meta nodes")
	}
	return c.Data.validate(1)
}

// validateGroupSize lets zero pass, as a flag that is not set.
func validateGroupSize(flag string, size int) error {
	if !slices.Contains([]int{0, 1, 3, maxGroupSize}, size) {
		return fmt.Errorf("%s must be 1, 3 or 5, not %d", flag, size)
	}
	return nil
}

// validate checks settings whose memory is to be divided among nodes.
func (d DataConfig) validate(nodes int) error {
	if least := int64(nodes) * dataplane.MinMemory; d.Memory != 0 && d.Memory < least {
		return fmt.Errorf("--memory must be at least %s (%s for each data node)",
			humanize.IBytes(uint64(least)), humanize.IBytes(dataplane.MinMemory))
	}
	if d.CommitInterval == 0 && d.AckDurable {
		return errors.New("--ack durable needs commits: give --commit-interval a time, such as 100ms")
	}
	if d.CommitInterval == 0 && d.Shared != "" {
		return errors.New("--shared needs commits: give --commit-interval a time, or leave it out")
	}
	if d.Disk < 0 || d.Disk > 0 && d.Shared == "" {
		return errors.New("--disk bounds the cache of a shared tier, and so needs --shared")
	}
	if d.CommitInterval != 0 && (d.CommitInterval < minCommitInterval || d.CommitInterval > maxCommitInterval) {
		return fmt.Errorf("--commit-interval must be off, or from %v to %v", minCommitInterval, maxCommitInterval)
	}
	return nil
}

// share returns the settings for one of the given number of nodes in a process.
func (d DataConfig) share(nodes int) (DataConfig, error) {
	if d.Memory == 0 {
		limit, err := memoryLimit()
		if err != nil {
			return d, fmt.Errorf("can't tell how much memory there is (%w): set --memory", err)
		}
		d.Memory = limit / 2
	}
	d.Memory = max(d.Memory/int64(nodes), dataplane.MinMemory)
	d.Disk /= int64(nodes)
	return d, nil
}
