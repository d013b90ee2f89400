package soak

import (
	"cmp"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"os/signal"
	"runtime"
	"runtime/debug"
	"syscall"
	"testing"
	"time"

	"github.com/remudadb/remuda/testcluster/internal/harness"
	"github.com/remudadb/remuda/testcluster/internal/proxy"
	"github.com/remudadb/remuda/testcluster/s3test"
)

var (
	duration = flag.Duration("duration", 0, "soak for this long in network namespaces, which needs root")
	seed     = flag.Uint64("seed", 0, "the seed of the schedule and the traffic; 0 draws one, but for the short run")
	ack      = flag.String("ack", "", "memory or durable; by default an odd seed is durable")
	dataMiB  = flag.Int("data", 256, "the MiB of records")
	logs     = flag.String("logs", os.TempDir(), "where a failed run leaves its logs")
	remuda   = flag.String("remuda", "", "a binary with failpoints to run, in place of a fresh build")
	inside   = flag.Bool("inside", false, "set by the soak for itself, once it is in its namespaces")
)

func TestMain(m *testing.M) {
	// The proxies before the tier make much garbage, and the processors are for the nodes.
	debug.SetGCPercent(400)
	harness.Main(m)
}

func fromFlags(t *testing.T, defaultSeed uint64) settings {
	s := settings{Seed: cmp.Or(*seed, defaultSeed), Remuda: *remuda, Logs: *logs}
	if s.Durable = *ack == "durable" || *ack == "" && s.Seed%2 == 1; *ack != "" && *ack != "durable" && *ack != "memory" {
		t.Fatalf("-ack %s: it is memory or durable", *ack)
	}
	if s.Remuda == "" {
		s.Remuda = harness.Binary(t)
	}
	return s
}

// One dense storm, with each kind of fault that needs no root.
func TestShortSoakOnLoopback(t *testing.T) {
	if !proxy.TellsDialers() {
		t.Skip("partitions on loopback need Linux's socket diagnostics")
	}
	s := fromFlags(t, 1)
	s.dataBytes, s.operatorTime = 80<<20, 5*time.Second
	s.weather = weather{length: 13 * time.Second, gap: 600 * time.Millisecond, longest: 2 * time.Second}
	run(t.Context(), t, s)
}

func TestSoak(t *testing.T) {
	if *duration <= 0 {
		t.Skip("it runs on request: just soak")
	}
	ctx, stop := signal.NotifyContext(t.Context(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	s := fromFlags(t, 1+rand.Uint64N(1e9))
	if *inside {
		s.isolated, s.Duration, s.dataBytes, s.operatorTime = true, *duration, *dataMiB<<20, 20*time.Second
		s.weather = weather{length: time.Minute, gap: 3 * time.Second, longest: 12 * time.Second}
		run(ctx, t, s)
		return
	}

	for _, program := range []string{"ip", "nft", "unshare", "nsenter"} {
		if _, err := exec.LookPath(program); err != nil || os.Geteuid() != 0 {
			t.Fatalf("the soak needs root, iproute2, nftables and util-linux: the user is %d, and of %s: %v", os.Geteuid(), program, err)
		}
	}
	// The server may have to be downloaded and built, for which there is no network inside.
	t.Run("S3 server", func(t *testing.T) { s3test.Start(t) })
	self := exec.CommandContext(ctx, os.Args[0], append(os.Args[1:], "-test.run=^TestSoak$", "-inside", fmt.Sprint("-seed=", s.Seed), "-remuda="+s.Remuda, "-logs="+s.Logs)...)
	self.Stdout, self.Stderr, self.Env = os.Stdout, os.Stderr, append(os.Environ(), "TMPDIR="+t.TempDir(), "GOPROXY=off", "CI=true")
	self.SysProcAttr = &syscall.SysProcAttr{Unshareflags: syscall.CLONE_NEWNET | syscall.CLONE_NEWNS, Pdeathsig: syscall.SIGTERM}
	self.Cancel, self.WaitDelay = func() error { return self.Process.Signal(syscall.SIGTERM) }, time.Minute
	// To the kernel the parent is this thread.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	if err := self.Run(); err != nil {
		t.Fatalf("the soak with seed %d: %v", s.Seed, err)
	}
}
