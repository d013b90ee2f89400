package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/remudadb/remuda/cli/internal/bench"
	"github.com/remudadb/remuda/dataplane/client"
	"github.com/remudadb/remuda/metaraft/view"
)

// cluster is a meta node and data nodes, each a process, driven from this one.
// The first data node, d1, starts with every slot.
type cluster struct {
	rig *rig
	// dataFlags are added to those of each data node.
	dataFlags []string
	// nodes has the meta node, and then d1, d2 and so on.
	nodes []*server
}

func (r *rig) withCluster(ctx context.Context, dataNodes int, work func(cluster) error) error {
	return cluster{rig: r}.grow(ctx, dataNodes+1, work)
}

// grow starts one node after another, and runs work once there are enough.
func (c cluster) grow(ctx context.Context, size int, work func(cluster) error) error {
	if len(c.nodes) == size {
		return work(c)
	}
	s, err := c.rig.newServer(c.rig.binary, 0, 1000, 2000)
	if err != nil {
		return err
	}
	s.argv = append(s.argv, "node", "--dir", s.dir, "--listen", s.addr)
	if len(c.nodes) == 0 {
		s.argv, s.ready = append(s.argv, "--role", "meta", "--name", "m1"), s.awaitPort
	} else {
		s.argv = append(s.argv, "--role", "data", "--name", fmt.Sprint("d", len(c.nodes)),
			"--join", c.nodes[0].addr, "--memory", fmt.Sprint(c.rig.nodeMemory))
		s.argv = append(s.argv, c.dataFlags...)
		s.ready = func(ctx context.Context) error {
			_, err := output(ctx, c.rig.binary, "status", "--addr", s.addr, "--wait", startTimeout.String())
			return err
		}
	}
	c.nodes = append(c.nodes, s)
	return s.use(ctx, func() error { return c.grow(ctx, size, work) })
}

func (c cluster) command(ctx context.Context, args ...string) ([]byte, error) {
	return output(ctx, c.rig.binary, append(args, "--addr", c.nodes[0].addr)...)
}

// migrate moves slots from d1, and returns how long the whole command took.
func (c cluster) migrate(ctx context.Context, to string, slots *view.SlotSet) (time.Duration, error) {
	began := time.Now()
	_, err := c.command(ctx, "migrate", "--from", "d1", "--to", to, "--slots", slots.String())
	return time.Since(began), err
}

// checkHolds checks that a node owns just the slots, and has just their keys.
func (c cluster) checkHolds(ctx context.Context, name string, slots *view.SlotSet, config bench.Config) error {
	text, err := c.command(ctx, "status", "--json")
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

// drive gives work a benchmark on the cluster.
func (c cluster) drive(ctx context.Context, config bench.Config, work func(*bench.Bench) error) error {
	db, err := client.Dial(ctx, []string{c.nodes[0].addr})
	if err != nil {
		return err
	}
	err = work(&bench.Bench{Config: config, Log: io.Discard, NewSession: func(ctx context.Context) bench.Session { return db.NewSession(ctx) }})
	return errors.Join(err, db.Close())
}
