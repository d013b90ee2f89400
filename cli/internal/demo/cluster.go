package demo

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/rs/zerolog"

	"github.com/remudadb/remuda/node"
)

const (
	anyPort    = "127.0.0.1:0"
	metaName   = "m1"
	nodeMemory = 256 << 20
)

// cluster is the demo's nodes, each with a directory and a log under dir. They
// listen on ports that the kernel picks, so a restarted node has new ones.
type cluster struct {
	binary, dir string
	nodes       map[string]*process
}

type process struct {
	cmd     *exec.Cmd
	address string
}

func (c *cluster) address() string { return c.nodes[metaName].address }

// command keeps the user's REMUDA_ settings, which may name a real cluster, from a child.
func (c *cluster) command(ctx context.Context, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, c.binary, args...)
	cmd.Env = slices.DeleteFunc(cmd.Environ(), func(setting string) bool { return strings.HasPrefix(setting, "REMUDA_") })
	isolate(cmd)
	return cmd
}

// found has up spread the slots over the data nodes, which takes no migration, and
// then starts each node in a process of its own. The names must be those that up gives.
func (c *cluster) found(ctx context.Context, data ...string) error {
	founded, err := node.Up(ctx, node.UpConfig{
		Dir: c.dir, Listen: anyPort, DataNodes: len(data), Logger: zerolog.Nop(),
		Data: node.DataConfig{Memory: int64(len(data)) * nodeMemory, CommitInterval: time.Second},
	})
	if err != nil {
		return err
	}
	if err := founded.Close(); err != nil {
		return err
	}
	return c.start(ctx, append([]string{metaName}, data...)...)
}

// start runs nodes, and waits until the last sees every slot served.
func (c *cluster) start(ctx context.Context, names ...string) error {
	for _, name := range names {
		if err := c.launch(ctx, name); err != nil {
			return err
		}
	}
	return c.run(ctx, "status", "--wait", "30s", "--addr", c.nodes[names[len(names)-1]].address)
}

// launch returns once the node listens.
func (c *cluster) launch(ctx context.Context, name string) error {
	role := []string{"--role", "meta"}
	if name != metaName {
		role = []string{"--role", "data", "--join", c.address(), "--memory", fmt.Sprint(nodeMemory)}
	}
	dir := filepath.Join(c.dir, name)
	log, err := os.Create(dir + ".log")
	if err != nil {
		return err
	}
	defer log.Close()
	p := &process{cmd: c.command(ctx, append([]string{"node", "--name", name, "--dir", dir, "--listen", anyPort}, role...)...)}
	p.cmd.Stderr = log
	stdout, err := p.cmd.StdoutPipe()
	if err != nil {
		return err
	}
	if err := p.cmd.Start(); err != nil {
		return err
	}
	c.nodes[name] = p

	line, _ := bufio.NewReader(stdout).ReadString('\n') // Without the line, the next step fails.
	_, ports, _ := strings.Cut(line, "listens: clients")
	if _, err := fmt.Sscan(ports, &p.address); err != nil {
		said, _ := os.ReadFile(log.Name()) // It only adds to the error.
		return fmt.Errorf("node %s did not start (%w): %s", name, err, lastLine(said))
	}
	return nil
}

// operate runs an operator's command on the cluster.
func (c *cluster) operate(ctx context.Context, args ...string) error {
	return c.run(ctx, append(args, "--addr", c.address())...)
}

func (c *cluster) run(ctx context.Context, args ...string) error {
	if said, err := c.command(ctx, args...).CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w: %s", args[0], err, lastLine(said))
	}
	return nil
}

func lastLine(output []byte) string {
	text := strings.TrimSpace(string(output))
	return text[strings.LastIndexByte(text, '\n')+1:]
}

// kill is kill -9.
func (c *cluster) kill(name string) error {
	cmd := c.nodes[name].cmd
	delete(c.nodes, name)
	if err := cmd.Process.Kill(); err != nil && !errors.Is(err, os.ErrProcessDone) {
		return err
	}
	_ = cmd.Wait() // It reports the kill.
	return nil
}

func (c *cluster) erase(name string) error {
	return errors.Join(c.kill(name), os.RemoveAll(filepath.Join(c.dir, name)))
}

func (c *cluster) destroy() (err error) {
	for name := range c.nodes {
		err = errors.Join(err, c.kill(name))
	}
	return errors.Join(err, os.RemoveAll(c.dir))
}
