package soak

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"runtime/pprof"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/remudadb/remuda/metaraft"
	"github.com/remudadb/remuda/node"
	"github.com/remudadb/remuda/testcluster/s3test"
)

const (
	// requestTime bounds one request of the operator.
	requestTime = 10 * time.Second
	// diskBytes is the size of a node's disk, and cacheBytes what it may cache of the tier.
	diskBytes  = 256 << 20
	cacheBytes = 64 << 20
)

// settings describes a run.
type settings struct {
	Seed uint64
	// Duration is the time after which no storm begins.
	Duration time.Duration
	Durable  bool
	// Remuda is the binary, and Logs the directory that a failed run leaves.
	Remuda, Logs string
	// isolated says that the process has a network and a mount namespace of its own.
	isolated     bool
	dataBytes    int
	weather      weather
	operatorTime time.Duration
}

// soak is one run.
type soak struct {
	settings
	// ctx ends at the first failure, which is its cause, and else when the run is over.
	ctx    context.Context //nolint:containedctx // It bounds the run's life.
	cancel context.CancelCauseFunc
	events *os.File
	tally  tally

	network  network
	s3       *s3test.Server
	env      []string
	machines map[host]*machine
	watch    watch
	traffic  *traffic
	tasks    sync.WaitGroup

	deaths, faultsUnderWay atomic.Int64
	replacing, cutting     sync.Mutex
	// cuts has each partition by its fault's seed.
	cuts map[uint64][]link
}

var errOver = errors.New("the run is over")

// run soaks a cluster, and fails the test with the first thing that is wrong.
func run(ctx context.Context, t *testing.T, with settings) {
	s := &soak{settings: with, cuts: map[uint64][]link{}, machines: map[host]*machine{}}
	s.ctx, s.cancel = context.WithCancelCause(ctx)
	var err error
	if s.Logs, err = os.MkdirTemp(with.Logs, fmt.Sprint("remuda-soak-", s.Seed, "-")); err == nil {
		s.events, err = os.Create(filepath.Join(s.Logs, "soak.log"))
	}
	if err != nil {
		t.Fatal(err)
	}
	defer s.events.Close()
	t.Logf("seed %d, --ack %s, logs in %s", s.Seed, s.ack(), s.Logs)
	s.build(t)

	began := time.Now()
	s.fail(s.play(t))
	s.cancel(errOver)
	failure := context.Cause(s.ctx)
	s.demolish(!errors.Is(failure, errOver))
	t.Logf("in %v:%v", since(began), &s.tally)
	if errors.Is(failure, errOver) {
		os.RemoveAll(s.Logs)
		return
	}
	s.note("FAILED: %v", failure)
	t.Errorf("%v\nseed %d, --ack %s; the logs are kept in %s", failure, s.Seed, s.ack(), s.Logs)
}

func since(then time.Time) time.Duration { return time.Since(then).Round(time.Second / 10) }

func (s *soak) ack() string {
	if s.Durable {
		return "durable"
	}
	return "memory"
}

// fail ends the run with err, unless that is nil or the run has ended.
func (s *soak) fail(err error) {
	if err != nil && s.ctx.Err() == nil {
		s.note("failure: %v", err)
		if file, err := os.Create(filepath.Join(s.Logs, "clients.stacks")); err == nil {
			_ = pprof.Lookup("goroutine").WriteTo(file, 1) // It is only for whoever looks into the failure.
			file.Close()
		}
		s.cancel(err)
	}
}

func (s *soak) note(format string, args ...any) {
	fmt.Fprintln(s.events, time.Now().UTC().Format("15:04:05.000"), fmt.Sprintf(format, args...))
}

// await polls check until it passes, and returns its objection if it never does.
func (s *soak) await(what string, check func() error) error {
	for deadline := time.Now().Add(patience); ; {
		err := check()
		if err == nil {
			return nil
		}
		if !sleep(s.ctx, 200*time.Millisecond) || time.Now().After(deadline) {
			return fmt.Errorf("gave up waiting for %s after %v: %w", what, patience, err)
		}
	}
}

// build sets up the hosts, and starts nothing on them.
func (s *soak) build(t *testing.T) {
	newDisk := testing.TB.TempDir
	if s.isolated {
		s.network, newDisk = newNamespaces(t), mountDisk
	} else {
		s.network = newLoopback(t)
	}
	s.s3 = s3test.Start(t)
	_, server, _ := strings.Cut(s.s3.URL(""), "endpoint=http://")
	s.network.tier().SetTarget(server)
	endpoint := "http://" + s.network.tier().Addr()
	s.env = append(s.s3.Env(), "AWS_ENDPOINT_URL="+endpoint, "AWS_ENDPOINT_URL_S3="+endpoint)
	shared := strings.Replace(s.s3.URL("soak"), "http://"+server, url.QueryEscape(endpoint), 1)

	addresses := map[host]string{}
	for _, h := range nodeHosts {
		m := &machine{soak: s, name: h, disk: newDisk(t)}
		args := []string{s.Remuda, "node", "--name", string(h), "--dir", m.dir(), "--join", strings.Join(s.metaAddresses(), ","), "--log-level", "debug"}
		if slices.Contains(metaHosts, h) {
			args = append(args, "--role", "meta", "--bootstrap-expect", fmt.Sprint(len(metaHosts)))
		} else {
			args = append(args, "--role", "data", "--memory", fmt.Sprint(memoryBytes), "--ack", s.ack(),
				"--shared", shared, "--disk", fmt.Sprint(cacheBytes), "--commit-interval", "500ms")
		}
		m.args, s.machines[h], addresses[h] = s.network.command(h, args), m, s.network.addresses(h).Client
	}
	s.traffic = &traffic{seed: s.Seed, durable: s.Durable, fail: s.fail, tally: &s.tally, deaths: &s.deaths}
	s.traffic.dialRedis(addresses)
}

func (s *soak) metaAddresses() (addresses []string) {
	for _, h := range metaHosts {
		addresses = append(addresses, s.network.addresses(h).Client)
	}
	return addresses
}

// play is the run itself.
func (s *soak) play(t *testing.T) error {
	began := time.Now()
	deadline := began.Add(s.Duration)
	if err := s.open(); err != nil {
		return err
	}
	t.Logf("loaded after %v", since(began))
	possible := slices.DeleteFunc(slices.Clone(kinds), func(k kind) bool { return k == fill && !s.isolated })
	for dealer, first := newDealer(s.Seed, possible), true; first || time.Now().Before(deadline); first = false {
		storm := s.weather
		if !first {
			storm.length = min(storm.length, time.Until(deadline))
		}
		faults := dealer.storm(storm)
		s.blow(faults)
		calm := time.Now()
		if err := s.settle(); err != nil {
			return err
		}
		t.Logf("at %v: settled %v after a storm of %d faults", since(began), since(calm), len(faults))
	}
	// In a short run, other faults may have thwarted every attempt.
	if err := errors.Join(s.insist(scaleIn, migrationsSeen), s.insist(failOver, failoversSeen)); err != nil {
		return err
	}
	return s.conclude()
}

// insist repeats a fault until the run has had what it brings about.
func (s *soak) insist(k kind, what string) error {
	return s.await(what, func() error {
		if s.tally.snapshot()[what] > 0 {
			return s.settled()
		}
		s.blow([]fault{{kind: k}})
		return errors.Join(s.settle(), errors.New("there are none"))
	})
}

// open gives one node all the data, which is more than its memory, and has the traffic see it spread.
func (s *soak) open() error {
	for _, m := range s.machines {
		s.tasks.Go(m.supervise)
		s.tasks.Go(m.observe)
	}
	if err := s.settle(); err != nil {
		return err
	}
	if err := s.traffic.dial(s.ctx, s.metaAddresses()); err != nil {
		return err
	}
	if err := s.traffic.load(s.ctx, s.dataBytes); err != nil {
		return err
	}
	s.note("loaded")
	s.traffic.start(s.ctx)
	return s.await("a plan to spread the slots", func() error {
		_, err := node.NewOperator(s.watch.newest(), nil, requestTime).Start(s.ctx, metaraft.Goal{Kind: metaraft.Rebalance}, false)
		return err
	})
}

func (s *soak) settle() error {
	s.note("calm")
	defer s.note("settled")
	return s.await("the cluster to settle", s.settled)
}

// conclude audits the cluster once it has nothing left but the tier, and no node needs another's log.
func (s *soak) conclude() error {
	s.traffic.stop()
	s.note("the traffic has stopped")
	if err := s.await("compaction to end all dependencies", func() error {
		ctx, cancel := context.WithTimeout(s.ctx, patience)
		defer cancel()
		if _, err := node.Compact(ctx, s.watch.newest()); err != nil {
			return err
		}
		sleep(ctx, 2*watchInterval)
		return checkCleanedUp(s.watch.newest())
	}); err != nil {
		return err
	}
	s.killAll(func() {})
	if err := s.settle(); err != nil {
		return err
	}
	if err := s.traffic.audit(s.ctx); err != nil {
		return err
	}
	counts := s.tally.snapshot()
	return errors.Join(checkMemory(counts[peakKiB]<<10), checkEventful(counts, essentials))
}

// demolish ends every process. After a failure, each first writes its stacks to its log.
func (s *soak) demolish(failed bool) {
	signal := syscall.SIGKILL
	if cluster := s.watch.newest(); failed && cluster != nil {
		signal = syscall.SIGQUIT
		state, _ := json.MarshalIndent([]any{node.Survey(context.Background(), cluster), cluster}, "", " ") // They are plain values.
		_ = os.WriteFile(filepath.Join(s.Logs, "status.json"), state, 0o600)                                // The failure matters more.
	}
	for _, m := range s.machines {
		s.tasks.Go(func() {
			// It may be hanging in a stop, whose fault holds the gate.
			m.signal(signal)
			m.down(signal, func() {})
		})
	}
	s.tasks.Wait()
	s.traffic.stop()
	s.traffic.close()
}
