package lab

import (
	"context"
	"encoding/json"
	"fmt"
	"time"

	"github.com/remudadb/remuda/cli/internal/bench"
	"github.com/remudadb/remuda/metaraft/view"
)

// Cluster is a meta node and data nodes, each a process, driven from this one.
// The first data node, d1, starts with every slot.
type Cluster struct {
	lab *Lab
	// dataFlags are added to those of each data node.
	dataFlags []string
	// Nodes has the meta node, and then d1, d2 and so on.
	Nodes []*Server
}

// WithCluster runs work on a new cluster, whose data nodes get the flags.
func (l *Lab) WithCluster(ctx context.Context, dataNodes int, flags []string, work func(Cluster) error) error {
	return Cluster{lab: l, dataFlags: flags}.grow(ctx, dataNodes+1, work)
}

// grow starts one node after another, and runs work once there are enough.
func (c Cluster) grow(ctx context.Context, size int, work func(Cluster) error) error {
	if len(c.Nodes) == size {
		return work(c)
	}
	s, err := c.lab.newServer(c.lab.Binary, 0, httpOffset, 2000)
	if err != nil {
		return err
	}
	s.argv = append(s.argv, "node", "--dir", s.Dir, "--listen", s.Addr)
	if len(c.Nodes) == 0 {
		s.argv, s.ready = append(s.argv, "--role", "meta", "--name", "m1"), s.awaitPort
	} else {
		s.argv = append(s.argv, "--role", "data", "--name", fmt.Sprint("d", len(c.Nodes)),
			"--join", c.Nodes[0].Addr, "--memory", fmt.Sprint(c.lab.NodeMemory))
		s.argv = append(s.argv, c.dataFlags...)
		s.ready = func(ctx context.Context) error {
			_, err := Output(ctx, c.lab.Binary, "status", "--addr", s.Addr, "--wait", StartTimeout.String())
			return err
		}
	}
	c.Nodes = append(c.Nodes, s)
	return s.use(ctx, func() error { return c.grow(ctx, size, work) })
}

// Command runs one of Remuda's on the cluster.
func (c Cluster) Command(ctx context.Context, args ...string) ([]byte, error) {
	return Output(ctx, c.lab.Binary, append(args, "--addr", c.Nodes[0].Addr)...)
}

// Migrate moves slots from d1, and returns how long the whole command took.
func (c Cluster) Migrate(ctx context.Context, to string, slots *view.SlotSet) (time.Duration, error) {
	began := time.Now()
	_, err := c.Command(ctx, "migrate", "--from", "d1", "--to", to, "--slots", slots.String())
	return time.Since(began), err
}

// MigrateBack returns slots to d1.
func (c Cluster) MigrateBack(ctx context.Context, from string, slots *view.SlotSet) error {
	_, err := c.Command(ctx, "migrate", "--from", from, "--to", "d1", "--slots", slots.String())
	return err
}

// CheckHolds checks that a node owns just the slots, and has just their keys.
func (c Cluster) CheckHolds(ctx context.Context, name string, slots *view.SlotSet, config bench.Config) error {
	text, err := c.Command(ctx, "status", "--json")
	if err != nil {
		return err
	}
	var status struct {
		Nodes []struct {
			Name  string
			Keys  int64
			Slots view.SlotSet `json:"slot_ranges"`
		}
	}
	if err := json.Unmarshal(text, &status); err != nil {
		return err
	}
	keys := config.KeysIn(slots)
	for i := range status.Nodes {
		if n := &status.Nodes[i]; n.Name == name && n.Slots == *slots && n.Keys == keys {
			return nil
		}
	}
	return fmt.Errorf("%s should have %d keys in %d slots: %.2000s", name, keys, slots.Len(), text)
}

// Drive gives work a benchmark on the cluster.
func (c Cluster) Drive(ctx context.Context, config bench.Config, work func(*bench.Bench) error) error {
	return c.Nodes[0].Drive(ctx, config, work)
}

// SplitInto returns so many ranges of one size, each followed by a gap of one slot, and those gaps.
func SplitInto(count int) (ranges, gaps view.SlotSet) {
	for i := range count {
		gaps.Add(view.Slot((i+1)*view.Slots/count - 1))
	}
	all := view.SlotRange(0, view.Slots-1)
	return all.Without(&gaps), gaps
}
