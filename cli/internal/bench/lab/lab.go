// Package lab starts the servers that a measurement needs: Remuda alone or as a
// cluster, Redis and memcached. Each is a child process on loopback, pinned to a
// core, in a temporary directory that goes when it does. It needs Linux and taskset.
package lab

import (
	"context"
	"errors"
	"flag"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
)

// Module is the import path of the binary.
const Module = "github.com/remudadb/remuda"

// Lab says how servers are started.
type Lab struct {
	Binary, Dir          string
	ServerCPU, ClientCPU string
	// NodeMemory is each data node's in a cluster.
	NodeMemory uint64
	// Env is added to each server's environment.
	Env []string
}

// AddFlags defines the program's flags for the binary, the directory and the cores.
func (l *Lab) AddFlags() {
	flag.StringVar(&l.Binary, "remuda", "", "the binary to measure (default: build one)")
	flag.StringVar(&l.Dir, "dir", "", "where to make the temporary directory, and so which disk to measure")
	flag.StringVar(&l.ServerCPU, "server-cpu", "0", "the servers' core")
	flag.StringVar(&l.ClientCPU, "client-cpu", "1", "the clients' core")
}

// Use runs work with a temporary directory and a binary, on the clients' core.
// Children inherit that core, unless they are servers.
func (l *Lab) Use(ctx context.Context, work func() error) (err error) {
	if l.Dir, err = os.MkdirTemp(l.Dir, "remuda-lab-"); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(l.Dir)) }()
	if l.Binary == "" {
		l.Binary = filepath.Join(l.Dir, "remuda")
		if _, err := Output(ctx, "go", "build", "-o", l.Binary, Module); err != nil {
			return err
		}
	}
	if err := pin(ctx, l.ClientCPU); err != nil {
		return err
	}
	return work()
}

// Unpinned runs work with the servers and the clients all on both cores.
func (l *Lab) Unpinned(ctx context.Context, work func() error) error {
	own := l.ServerCPU
	if err := pin(ctx, own, l.ClientCPU); err != nil {
		return err
	}
	l.ServerCPU += "," + l.ClientCPU
	err := work()
	l.ServerCPU = own
	return errors.Join(err, pin(context.WithoutCancel(ctx), l.ClientCPU))
}

// pin confines this process to the cores.
func pin(ctx context.Context, cpus ...string) error {
	runtime.GOMAXPROCS(len(cpus))
	_, err := Output(ctx, "taskset", "--all-tasks", "--pid", "--cpu-list", strings.Join(cpus, ","), strconv.Itoa(os.Getpid()))
	return err
}
