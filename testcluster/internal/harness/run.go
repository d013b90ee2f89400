package harness

import (
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"github.com/remudadb/remuda/node"
)

// run is one life of a node.
type run interface {
	stop()
	exited() bool
	// result says how a run that has exited ended.
	result() error
}

// child is a run in a process of its own.
type child struct{ *Process }

// serverArgs returns the flags that node and up share.
func serverArgs(data node.DataConfig, failoverAfter time.Duration) []string {
	interval, ack := "off", "memory"
	if data.CommitInterval != 0 {
		interval = data.CommitInterval.String()
	}
	if data.AckDurable {
		ack = "durable"
	}
	args := []string{"--memory", fmt.Sprint(data.Memory), "--commit-interval", interval, "--ack", ack}
	if data.Shared != "" {
		args = append(args, "--shared", data.Shared, "--disk", fmt.Sprint(data.Disk))
	}
	if failoverAfter < 0 {
		return append(args, "--failover-after", "off")
	} else if failoverAfter > 0 {
		return append(args, "--failover-after", failoverAfter.String())
	}
	return args
}

func startChild(t testing.TB, config node.Config, env []string, pid *atomic.Int64) (run, node.Addresses) {
	t.Helper()
	p := Command{Env: env, Args: append([]string{
		"node", "--role", string(config.Role), "--name", config.Name, "--dir", config.Dir, "--join", strings.Join(config.Join, ","),
		"--listen", config.Client.Listen, "--advertise", config.Client.Advertise,
		"--http-advertise", config.HTTP.Advertise, "--peer-advertise", config.Peer.Advertise,
		"--bootstrap-expect", fmt.Sprint(config.BootstrapExpect),
	}, serverArgs(config.Data, config.FailoverAfter)...)}.Start(t)
	pid.Store(int64(p.PID()))
	if at := p.Await(`listens: clients (\S+) http (\S+) peers (\S+)\n`); at != nil {
		return child{p}, node.Addresses{Client: at[0], HTTP: at[1], Peer: at[2]}
	}
	return child{p}, node.Addresses{}
}

func (c child) stop()        { c.Stop() }
func (c child) exited() bool { return c.Exited() }

func (c child) result() error {
	switch code := c.Wait().Code; code {
	case 0:
		return nil
	case Killed:
		return ErrKilled
	default:
		return fmt.Errorf("exit code %d: %s", code, strings.TrimSpace(c.stderr.tail()))
	}
}

// embedded is a run in the test's process.
type embedded struct {
	stopping chan struct{}
	done     chan struct{}
	err      error
}

func startEmbedded(t testing.TB, config node.Config) (run, node.Addresses) {
	e := &embedded{stopping: make(chan struct{}, 1), done: make(chan struct{})}
	log := &output{}
	config.Logger = zerolog.New(log).Level(zerolog.DebugLevel).With().Timestamp().Logger()
	n, err := node.Start(config)
	if err != nil {
		e.err = err
		close(e.done)
		return e, node.Addresses{}
	}
	go func() {
		defer close(e.done)
		select {
		case <-e.stopping:
		case <-n.Done():
		}
		e.err = n.Close()
	}()
	t.Cleanup(func() {
		e.stop()
		Eventually(t, "node "+config.Name+" to stop", e.exited)
		if t.Failed() {
			t.Logf("node %s ended with %v\n%s", config.Name, e.err, log.tail())
		}
	})
	return e, n.Listening()
}

func (e *embedded) stop() {
	select {
	case e.stopping <- struct{}{}:
	default:
	}
}

func (e *embedded) exited() bool  { return isClosed(e.done) }
func (e *embedded) result() error { return e.err }
