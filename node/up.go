package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"github.com/remudadb/remuda/metaraft"
	"github.com/remudadb/remuda/metaraft/view"
)

// maxUpNodes bounds the data nodes of one process, whose ports lie below the meta nodes'.
const maxUpNodes = 100

// UpConfig describes a cluster that runs in one process.
type UpConfig struct {
	// Dir holds a directory for each node: m1, m2, d1, d2 and so on.
	Dir string
	// Listen is d1's client address, with port P. Data node i has port P+i-1, and
	// meta node i P+99+i. If P is 0, each has any free port.
	Listen string
	// Advertise is the host that others dial, as in [Endpoint], with no port.
	Advertise string
	// DataNodes and MetaNodes are their numbers. Zero means as many as Dir holds, or else one.
	DataNodes, MetaNodes int
	// FailoverAfter is as in [Config].
	FailoverAfter time.Duration
	// Data.Memory and Data.Disk bound the whole process, and are divided among the data nodes.
	Data     DataConfig
	Security Security
	Logger   zerolog.Logger
}

// Validate says what is wrong with the configuration, as [Config.Validate] does.
func (c *UpConfig) Validate() error {
	if c.DataNodes < 0 || c.DataNodes > maxUpNodes {
		return fmt.Errorf("--data-nodes must be from 1 to %d", maxUpNodes)
	}
	if err := validateGroupSize("--meta-nodes", c.MetaNodes); err != nil {
		return err
	}
	if c.Dir == "" {
		return errors.New("--dir must name a directory")
	}
	if _, err := parseAddress(c.Advertise); err == nil {
		return errors.New("--advertise takes a host and no port here, since each node has its own")
	}
	meta, err := c.member(view.Meta, "m1", maxUpNodes+max(c.MetaNodes, 1)-1)
	if err != nil {
		return err
	}
	return cmp.Or(meta.Validate(), c.Data.validate(max(c.DataNodes, 1)))
}

func (c *UpConfig) member(role view.Role, name string, portOffset int) (Config, error) {
	first, err := parseAddress(c.Listen)
	if err != nil {
		return Config{}, fmt.Errorf("--listen %w", err)
	}
	listen, err := first.plus(portOffset)
	return Config{
		Role: role, Name: name, Dir: filepath.Join(c.Dir, name), FailoverAfter: c.FailoverAfter, Logger: c.Logger,
		Client: Endpoint{Listen: listen.String(), Advertise: c.Advertise}, Security: c.Security,
	}, err
}

// members returns the configuration of each data node, and then of each meta node.
func (c UpConfig) members() ([]Config, error) {
	if exists(filepath.Join(c.Dir, identityName)) {
		return nil, fmt.Errorf("%s belongs to a single node: start it with remuda node, or choose another --dir", c.Dir)
	}
	// An unreadable identity is reported when the node is prepared.
	meta, _ := metaraft.LoadMembership(filepath.Join(c.Dir, "m1", identityName))
	found := 0
	for i := 1; i <= maxUpNodes; i++ {
		dir := filepath.Join(c.Dir, dataNodeName(i))
		m, _ := metaraft.LoadMembership(filepath.Join(dir, identityName))
		if m.Map != nil || exists(filepath.Join(dir, formerName)) || ownsSlots(meta.Map, dataNodeName(i)) {
			found = i
		}
	}
	if c.DataNodes = cmp.Or(c.DataNodes, found, 1); c.DataNodes < found {
		return nil, fmt.Errorf("%s holds %d data nodes: leave out --data-nodes, or choose another --dir", c.Dir, found)
	}
	found = 1
	for i := 2; i <= maxGroupSize; i++ {
		if exists(filepath.Join(c.Dir, metaNodeName(i), raftName)) {
			found = i | 1 // A crash may have come before the last was started.
		}
	}
	if c.MetaNodes = cmp.Or(c.MetaNodes, found); c.MetaNodes < found {
		return nil, fmt.Errorf("%s holds %d meta nodes: leave out --meta-nodes, or choose another --dir", c.Dir, found)
	}
	if err := c.Validate(); err != nil {
		return nil, err
	}
	share, err := c.Data.share(c.DataNodes)
	if err != nil {
		return nil, err
	}
	// Validate has checked the highest port.
	configs := make([]Config, c.DataNodes+c.MetaNodes)
	for i := range c.DataNodes {
		configs[i], _ = c.member(view.Data, dataNodeName(i+1), i)
		configs[i].Data = share
	}
	for i := range c.MetaNodes {
		configs[c.DataNodes+i], _ = c.member(view.Meta, metaNodeName(i+1), maxUpNodes+i)
		configs[c.DataNodes+i].BootstrapExpect = c.MetaNodes
	}
	return configs, nil
}

func dataNodeName(i int) string { return fmt.Sprintf("d%d", i) }
func metaNodeName(i int) string { return fmt.Sprintf("m%d", i) }

// ownsSlots reports whether m has a node of that name that owns slots.
func ownsSlots(m *view.Map, name string) bool {
	return m != nil && slices.ContainsFunc(m.Nodes, func(n view.Node) bool { return n.Name == name && n.View.Slots.Len() > 0 })
}

// Cluster is meta nodes and data nodes, running in this process.
type Cluster struct {
	// nodes has the meta nodes last. The failure of one ends the life of all.
	nodes []*Node
	life  context.Context
	end   context.CancelCauseFunc
}

// Up starts a cluster, or the one that config.Dir holds, and returns once every
// node serves. A new cluster's slots are spread evenly. ctx bounds only the start.
func Up(ctx context.Context, config UpConfig) (*Cluster, error) {
	configs, err := config.members()
	if err != nil {
		return nil, err
	}
	c := &Cluster{}
	c.life, c.end = context.WithCancelCause(context.Background())
	defer context.AfterFunc(ctx, func() { c.end(errStopped) })()
	if err := c.start(configs); err != nil {
		return nil, cmp.Or(c.Close(), ctx.Err(), err)
	}
	return c, nil
}

func (c *Cluster) start(configs []Config) error {
	for _, config := range configs {
		n, err := prepare(c.life, config)
		if err != nil {
			return err
		}
		context.AfterFunc(n.lifetime, func() { c.end(context.Cause(n.lifetime)) })
		c.nodes = append(c.nodes, n)
	}
	data := c.DataNodes()
	metas, siblings := c.nodes[len(data):], &view.Map{}
	for _, n := range metas {
		siblings.Nodes = append(siblings.Nodes, view.Node{Name: n.config.Name, Role: view.Meta, PeerAddress: n.Listening().Peer})
	}
	for _, n := range c.nodes {
		n.siblings = siblings
	}
	for _, n := range metas {
		n.launch(nil)
	}
	if err := c.awaitReady(metas); err != nil {
		return err
	}

	meta := metas[0].current.Load()
	if meta.known.Load().Tier != "" {
		// Each may have lost its directory or been failed over, and the others must renew their leases meanwhile.
		for _, n := range data {
			n.launch(nil)
		}
	} else if err := admitTogether(meta, data); err != nil {
		return err
	}
	return c.awaitReady(data)
}

// admitTogether launches data nodes that one command has admitted, so that new ones divide the slots.
func admitTogether(meta *run, data []*Node) error {
	applicants := make([]metaraft.Applicant, len(data))
	for i, n := range data {
		if err := n.current.Load().openTier(); err != nil {
			return n.named(err)
		}
		applicants[i] = n.current.Load().applicant()
	}
	admission, err := meta.meta().Register(meta.life, applicants...)
	if err != nil {
		return fmt.Errorf("a node's directory under --dir is lost or from elsewhere: %w", err)
	}
	for i, n := range data {
		if err := n.current.Load().accept(applicants[i], admission); err != nil {
			return err
		}
		n.launch(admission)
	}
	return nil
}

func (c *Cluster) awaitReady(nodes []*Node) error {
	for _, n := range nodes {
		if err := n.WaitReady(c.life); err != nil {
			return err
		}
	}
	return nil
}

// DataNodes returns d1, d2 and so on.
func (c *Cluster) DataNodes() []*Node {
	return slices.DeleteFunc(slices.Clone(c.nodes), func(n *Node) bool { return n.config.Role != view.Data })
}

// Done is closed when a node has failed or the cluster has begun to stop.
func (c *Cluster) Done() <-chan struct{} { return c.life.Done() }

// Close stops all nodes, as [Node.Close] does.
func (c *Cluster) Close() error {
	c.end(errStopped)
	errs := make([]error, len(c.nodes))
	var closing sync.WaitGroup
	for i, n := range c.nodes {
		closing.Go(func() { errs[i] = n.Close() })
	}
	closing.Wait()
	// One node's failure is the cause of every node's end.
	return errors.Join(slices.Compact(errs)...)
}
