package soak

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/remudadb/remuda/node"
	"github.com/remudadb/remuda/testcluster/s3test"
)

// failpoints are the steps that a data node on a shared tier passes.
var failpoints = []string{
	"source-sampling", "source-prepare", "source-transfer", "source-migrate", "source-complete",
	"target-prepare", "target-prepared", "target-receive", "target-received-page", "target-complete",
	"heir-prepare", "heir-transfer", "heir-receive", "heir-complete",
	"before-report-transfer", "after-report-transfer", "before-report-target-done", "after-report-target-done",
	"before-report-source-done", "after-report-source-done",
	"tier-sealed", "tier-claimed", "tier-page-uploaded", "tier-part-uploaded", "tier-vacating",
	"checkpoint-written", "manifest-replaced", "compaction-passed", "compaction-committed", "recovery-redone",
}

// blow runs a storm's faults, each on time and for its time, and returns when all are over.
func (s *soak) blow(faults []fault) {
	var running sync.WaitGroup
	defer running.Wait()
	began := time.Now()
	for _, f := range faults {
		if !sleep(s.ctx, time.Until(began.Add(f.at))) {
			return
		}
		running.Go(func() {
			if s.faultsUnderWay.Add(1) > 1 {
				s.tally.add("faults that overlapped", 1)
			}
			defer s.faultsUnderWay.Add(-1)
			s.note("begin: %v", f)
			// Under faults the cluster may refuse an operator, or not answer.
			if err := s.inflict(f); err != nil {
				s.note("not done: %v: %v", f, err)
				return
			}
			s.note("end: %v", f)
			s.tally.add("fault: "+string(f.kind), 1)
		})
	}
}

func (s *soak) inflict(f fault) error {
	m, random := s.machines[f.target], rand.New(rand.NewPCG(f.seed, 0))
	wait := func() { sleep(s.ctx, f.lasts) }
	switch f.kind {
	case kill:
		m.down(syscall.SIGKILL, wait)
	case stop:
		m.down(syscall.SIGTERM, wait)
	case crashAtStep:
		m.down(syscall.SIGKILL, func() { m.failpoints = drawFailpoints(random) })
	case blackout:
		s.killAll(wait)
	case pause:
		m.pause(wait)
	case erase:
		m.down(syscall.SIGKILL, func() {
			m.erase()
			wait()
		})
	case replaceMeta:
		return m.replace()
	case fill:
		m.fill(f.lasts)
	case isolate, split, oneWay:
		s.partition(f.seed, f.cuts)
		wait()
		s.partition(f.seed, nil)
	case tierErrors:
		s.s3.SetFaults(s3test.Faults{
			Seed: f.seed, Rate500: 0.05, Rate503: 0.05, RateCutBody: 0.1, RateLostReply: 0.1, Delay: 300 * time.Millisecond, DelayRate: 0.1,
		})
		sleep(s.ctx, 2*f.lasts)
		s.s3.SetFaults(s3test.Faults{})
	case tierOutage:
		s.s3.SetDown(true)
		wait()
		s.s3.SetDown(false)
	default:
		return s.operate(f, random)
	}
	return nil
}

// drawFailpoints arms several, since a node passes few of them before something else ends it.
func drawFailpoints(random *rand.Rand) string {
	armed := shuffled(random, failpoints)[:4]
	for i := range armed {
		armed[i] += fmt.Sprint(":", pick(random, []int{1, 1, 2, 5}))
	}
	return strings.Join(armed, ",")
}

// down ends the node, and keeps it down for as long as meanwhile takes.
func (m *machine) down(signal syscall.Signal, meanwhile func()) {
	m.gate.Lock()
	defer m.gate.Unlock()
	m.end(signal)
	meanwhile()
}

func (m *machine) pause(meanwhile func()) {
	m.gate.Lock()
	defer m.gate.Unlock()
	m.signal(syscall.SIGSTOP)
	meanwhile()
	m.signal(syscall.SIGCONT)
}

func (m *machine) erase() { m.fail(os.RemoveAll(m.dir())) }

func (s *soak) killAll(meanwhile func()) {
	// A meta node that is being replaced is down until the others have removed it.
	s.replacing.Lock()
	defer s.replacing.Unlock()
	for _, h := range nodeHosts {
		s.machines[h].gate.Lock()
		defer s.machines[h].gate.Unlock()
	}
	for _, m := range s.machines {
		m.end(syscall.SIGKILL)
	}
	meanwhile()
}

// replace loses a meta node's disk. Only one goes at a time, as the group survives no more.
func (m *machine) replace() (err error) {
	m.replacing.Lock()
	defer m.replacing.Unlock()
	if err := m.await("every meta node to be ready", func() error {
		if i := slices.IndexFunc(metaHosts, func(h host) bool { return !m.isReady(h) }); i >= 0 {
			return fmt.Errorf("%s is not", metaHosts[i])
		}
		return nil
	}); err != nil {
		m.fail(err)
		return err
	}
	m.down(syscall.SIGKILL, func() {
		err = m.await("meta remove "+string(m.name), func() error {
			ctx, cancel := context.WithTimeout(m.ctx, requestTime)
			defer cancel()
			return node.RemoveMeta(ctx, m.watch.newest(), string(m.name))
		})
		m.fail(err)
		m.erase()
	})
	return err
}

// fill takes all the space of the node's disk, and whatever the node frees meanwhile.
func (m *machine) fill(lasts time.Duration) {
	hog, err := os.CreateTemp(m.disk, "hog")
	if err != nil {
		m.fail(err)
		return
	}
	m.filling.Lock()
	defer m.filling.Unlock()
	m.fillings.Add(1)
	defer m.fillings.Add(1)
	defer func() { m.fail(errors.Join(hog.Close(), os.Remove(hog.Name()))) }()
	var size int64
	for end := time.Now().Add(lasts); time.Now().Before(end) && m.ctx.Err() == nil; sleep(m.ctx, 100*time.Millisecond) {
		for step := int64(16 << 20); step >= 4096 && size < diskBytes; {
			if err := syscall.Fallocate(int(hog.Fd()), 0, size, step); err == nil {
				size += step
			} else if errors.Is(err, syscall.ENOSPC) {
				step /= 4
			} else if !errors.Is(err, syscall.EINTR) {
				m.fail(fmt.Errorf("fill the disk of %s: %w", m.name, err))
				return
			}
		}
	}
}

// partition sets the cuts of one fault, beside those of the others.
func (s *soak) partition(fault uint64, cuts []link) {
	s.cutting.Lock()
	defer s.cutting.Unlock()
	s.cuts[fault] = cuts
	s.fail(s.network.cut(slices.Concat(slices.Collect(maps.Values(s.cuts))...)))
}
