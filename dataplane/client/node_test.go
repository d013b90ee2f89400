package client_test

import (
	"context"
	"log"
	"net"
	"os"
	"time"

	"github.com/remudadb/remuda/dataplane"
	"github.com/remudadb/remuda/dataplane/client"
	"github.com/remudadb/remuda/metaraft/view"
)

// node is a real data node that owns every slot.
type node struct {
	*dataplane.Server
	address string
}

func serve(listener net.Listener, config dataplane.StoreConfig) node {
	n := node{dataplane.NewServer(dataplane.Config{Node: "d1"}), listener.Addr().String()}
	n.SetMap(&view.Map{Cluster: "test", Version: 1, Nodes: []view.Node{{
		ID: "d1", Name: "d1", Role: view.Data, Address: n.address,
		View: view.View{Number: 1, Slots: view.SlotRange(0, view.Slots-1)},
	}}})
	go func() { check(n.Serve(listener)) }()
	config.Memory, config.Seed, config.Log = 2*dataplane.MinMemory, 1, 1
	check(n.Open(context.Background(), config))
	return n
}

// startNode stands in the examples for a running cluster.
func startNode() (address string, stop func()) {
	dir := must(os.MkdirTemp("", "remuda-example"))
	n := serve(must(client.ListenApart()), dataplane.StoreConfig{Dir: dir, CommitInterval: 100 * time.Millisecond})
	return n.address, func() {
		check(n.Close())
		check(os.RemoveAll(dir))
	}
}

func check(err error) {
	if err != nil {
		log.Panic(err)
	}
}

func must[T any](v T, err error) T {
	check(err)
	return v
}
