package metaraft

import (
	"context"
	"errors"
	"io"
	"net"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"github.com/remudadb/remuda/metaraft/internal/state"
	"github.com/remudadb/remuda/metaraft/view"
)

// fixture is a group of one that can be restarted, and a client that finds it again.
type fixture struct {
	*testing.T
	ctx     context.Context
	config  Config
	group   *Group
	address atomic.Pointer[string]
	client  *Client
}

func dialTCP(ctx context.Context, address string) (net.Conn, error) {
	return new(net.Dialer).DialContext(ctx, "tcp", address)
}

func newFixture(t *testing.T) *fixture {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	f := &fixture{T: t, ctx: ctx, config: Config{
		Dir: filepath.Join(t.TempDir(), "raft"), Self: newApplicant("m1").Node, Expect: 1, Seeds: func(context.Context) []*view.Map { return nil },
		DialRaft: dialTCP, DialRequests: dialTCP, Logger: zerolog.Nop(),
	}}
	f.config.Self.Role = view.Meta
	f.client = &Client{Dial: dialTCP, Logger: zerolog.Nop(), Locate: func(context.Context) ([]string, error) {
		return []string{*f.address.Load()}, nil
	}}
	t.Cleanup(f.client.Close)
	f.must(f.start())
	return f
}

func (f *fixture) must(err error) {
	f.Helper()
	if err != nil {
		f.Fatal(err)
	}
}

func (f *fixture) start() (err error) {
	for _, listener := range []*net.Listener{&f.config.Raft, &f.config.Requests} {
		*listener, err = net.Listen("tcp", "127.0.0.1:0")
		f.must(err)
	}
	f.address.Store(new(f.config.Requests.Addr().String()))
	group, err := Start(f.ctx, f.config)
	if err == nil {
		f.group = group
		f.Cleanup(func() { group.Close() })
	}
	return err
}

func (f *fixture) register(applicants ...Applicant) *Admission {
	f.Helper()
	admission, err := f.client.Register(f.ctx, applicants...)
	f.must(err)
	return admission
}

func newApplicant(name string) Applicant {
	const address = "127.0.0.1:1"
	return Applicant{Node: view.Node{
		ID: NewMembership(name, view.Data).ID, Name: name, Role: view.Data, Address: address, HTTPAddress: address, PeerAddress: address,
	}}
}

func TestStateSurvivesRestartsAndSnapshots(t *testing.T) {
	f := newFixture(t)
	d1, d2 := newApplicant("d1"), newApplicant("d2")
	f.register(d1)
	settings := f.group.raft.ReloadableConfig()
	settings.TrailingLogs = 1
	f.must(f.group.raft.ReloadConfig(settings))
	f.must(f.group.raft.Snapshot().Error())
	want := f.register(d2)
	if first, _ := f.group.storage.FirstIndex(); first == 1 {
		t.Error("the snapshot did not shorten the log")
	}
	if want.Logs[d1.Node.ID] != 1 || want.Logs[d2.Node.ID] != 2 || want.Map.Owner(0).Name != "d1" || want.Seed == 0 {
		t.Fatalf("admitted as %+v", want)
	}
	for range 2 {
		f.must(f.group.Close())
		f.must(f.start())
		if got := f.register(); !reflect.DeepEqual(got, want) {
			t.Fatalf("after a restart %+v, before %+v", got, want)
		}
	}
}

func TestAGroupOfOneDoesNotWaitForAnElectionTimeout(t *testing.T) {
	f := newFixture(t)
	// The best of several, since the machine may be busy.
	fastest := time.Hour
	for range 5 {
		f.must(f.group.Close())
		began := time.Now()
		f.must(f.start())
		fastest = min(fastest, time.Since(began))
	}
	t.Log("leading after", fastest)
	if fastest >= heartbeatTimeout || !f.group.Leader() {
		t.Errorf("after %v, leader is %v", fastest, f.group.Leader())
	}
}

func TestARefusalIsFinal(t *testing.T) {
	f := newFixture(t)
	f.register(newApplicant("d1"))
	_, err := f.client.Register(f.ctx, newApplicant("d1"))
	if !isRefusal(err) || !strings.HasPrefix(err.Error(), "the name d1 is taken") {
		t.Errorf("got %v", err)
	}
}

func TestWatchRidesThroughARestart(t *testing.T) {
	f := newFixture(t)
	known := f.register(newApplicant("d1")).Map
	watched := make(chan *view.Map)
	go func() {
		m, _ := f.client.Watch(f.ctx, known)
		watched <- m
	}()
	f.must(f.group.Close())
	f.must(f.start())
	want := f.register(newApplicant("d2")).Map
	if got := <-watched; !reflect.DeepEqual(got, want) {
		t.Errorf("watched %+v, want %+v", got, want)
	}
}

func TestWatchTakesNoMapFromAnotherCluster(t *testing.T) {
	f := newFixture(t)
	f.register(newApplicant("d1"))
	ctx, cancel := context.WithCancel(f.ctx)
	defer cancel()
	rounds, locate := 0, f.client.Locate
	f.client.Locate = func(ctx context.Context) ([]string, error) {
		if rounds++; rounds == 3 {
			cancel()
		}
		return locate(ctx)
	}
	if m, err := f.client.Watch(ctx, &view.Map{Cluster: "another"}); !errors.Is(err, context.Canceled) {
		t.Errorf("got %+v, %v", m, err)
	}
}

// deafConn calls meanwhile when an answer arrives, and then loses it.
type deafConn struct {
	net.Conn
	meanwhile func()
}

func (c deafConn) Read(buffer []byte) (int, error) {
	if _, err := c.Conn.Read(buffer); err == nil {
		c.meanwhile()
	}
	return 0, io.ErrUnexpectedEOF
}

func TestARetryAfterALostAnswerHasNoSecondEffect(t *testing.T) {
	f := newFixture(t)
	old := newApplicant("d1")
	moved := old
	moved.Node.Address = "127.0.0.1:2"
	var dials atomic.Int32
	unlucky := Client{Locate: f.client.Locate, Logger: zerolog.Nop()}
	defer unlucky.Close()
	unlucky.Dial = func(ctx context.Context, address string) (net.Conn, error) {
		conn, err := dialTCP(ctx, address)
		if err != nil || dials.Add(1) > 1 {
			return conn, err
		}
		return deafConn{conn, func() {
			if _, err := f.client.Register(f.ctx, moved); err != nil {
				t.Error(err)
			}
		}}, nil
	}
	admission, err := unlucky.Register(f.ctx, old)
	f.must(err)
	if got := admission.Map.Node(old.Node.ID).Address; got != moved.Node.Address || dials.Load() != 2 {
		t.Errorf("after %d attempts the address is %s", dials.Load(), got)
	}
}

func TestANewerCommandStopsTheMemberAndItsRestart(t *testing.T) {
	f := newFixture(t)
	newer := state.CommandFormat
	newer.Version++
	data, err := newer.Seal(state.Command{Request: "new"})
	f.must(err)
	f.must(f.group.raft.Apply(data, 0).Error())
	failure := <-f.group.Failed()
	f.must(f.group.Close())
	for _, err := range []error{failure, f.start()} {
		if err == nil || !strings.Contains(err.Error(), f.config.Dir+": the cluster command has format version 2") {
			t.Errorf("got %v", err)
		}
	}
}

func TestALostDirectoryDoesNotBecomeANewCluster(t *testing.T) {
	f := newFixture(t)
	f.config.Cluster = f.register().Map.Cluster
	f.must(f.group.Close())
	f.must(os.RemoveAll(f.config.Dir))
	if err := f.start(); err == nil || !strings.Contains(err.Error(), f.config.Dir) {
		t.Errorf("got %v", err)
	}
}
