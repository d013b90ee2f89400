package object

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/remudadb/remuda/testcluster/s3test"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if answered(err) || !strings.Contains(err.Error(), text) {
		t.Fatalf("got %v, want a failure that says %q", err, text)
	}
}

func wantObject(t *testing.T, s Store, name string, want []byte) {
	t.Helper()
	got, err := ReadAll(t.Context(), s, name, len(want))
	must(t, err)
	if !bytes.Equal(got, want) {
		t.Fatalf("%s holds %d bytes that differ from the %d written", name, len(got), len(want))
	}
}

func wantNames(t *testing.T, s Store, prefix string, want ...string) {
	t.Helper()
	objects, err := s.List(t.Context(), prefix)
	must(t, err)
	if !slices.EqualFunc(objects, want, func(o Info, name string) bool { return o.Name == name }) {
		t.Fatalf("under %q: got %v, want %q", prefix, objects, want)
	}
}

// noise returns aligned bytes that depend only on their number.
func noise(size int) []byte {
	b := alignedBuffer(size)
	_, _ = rand.NewChaCha8([32]byte{byte(size), byte(size >> 8)}).Read(b)
	return b
}

// open returns a store that retries without pausing long.
func open(t *testing.T, url string) *client {
	t.Helper()
	s, err := Open(t.Context(), url)
	must(t, err)
	c := s.(*client)
	c.policy.attempts, c.policy.firstPause, c.policy.pause = 25, time.Millisecond, 2*time.Millisecond
	c.policy.deadline, c.policy.patience = time.Minute, time.Minute
	return c
}

func startS3(t *testing.T) *s3test.Server {
	server := s3test.Start(t)
	server.Setenv(t)
	return server
}

func TestConformance(t *testing.T) {
	t.Run("memory", func(t *testing.T) { conform(t, NewMemory()) })
	t.Run("directory", func(t *testing.T) { conform(t, open(t, t.TempDir())) })
	t.Run("s3", func(t *testing.T) { conform(t, open(t, startS3(t).URL("some/prefix"))) })
	t.Run("faulty s3", func(t *testing.T) {
		server := startS3(t)
		server.SetFaults(s3test.Faults{
			Seed: 1, Rate500: 0.08, Rate503: 0.08, RateCutBody: 0.15, RateLostReply: 0.15,
			Delay: 50 * time.Millisecond, DelayRate: 0.02,
		})
		s := open(t, server.URL(""))
		conform(t, s)
		if Counted(s).Failures == 0 {
			t.Error("no request failed")
		}
	})
}

func conform(t *testing.T, s Store) {
	for _, check := range []struct {
		name string
		run  func(*testing.T, Store)
	}{
		{"bodies", checkBodies}, {"ranges", checkRanges}, {"absence", checkAbsence}, {"create", checkCreate},
		{"races", checkRaces}, {"names", checkNames}, {"pages", checkPages}, {"refusals", checkRefusals},
		{"prove", func(t *testing.T, s Store) { must(t, Prove(t.Context(), s)); wantNames(t, s, "") }},
	} {
		t.Run(check.name, func(t *testing.T) { check.run(t, Sub(s, check.name)) })
	}
}

func checkBodies(t *testing.T, s Store) {
	for _, size := range []int{0, 1, align, 40_000, minDirectBytes, 1 << 20, 2<<20 + 4097} {
		data := noise(size)
		for _, cut := range []int{min(size, 7), min(size, align), size / 2 &^ (align - 1)} {
			name := fmt.Sprint(size, "-", cut)
			must(t, s.Create(t.Context(), name, data[:cut], nil, data[cut:]))
			wantObject(t, s, name, data)
		}
	}
}

func checkRanges(t *testing.T, s Store) {
	const size = 1<<20 + 5000
	data := noise(size)
	must(t, s.Create(t.Context(), "o", data))
	for _, offset := range []int{0, 1, align, size - 5000, size - 1, size, size + 1, 2 << 20} {
		for _, length := range []int{0, 1, align, align + 9, 2 << 20} {
			for skew := range 2 {
				into := alignedBuffer(length + skew)[skew:]
				n, err := s.Read(t.Context(), "o", int64(offset), into)
				must(t, err)
				if want := data[min(offset, size):min(offset+length, size)]; !bytes.Equal(into[:n], want) {
					t.Fatalf("%d bytes at %d: got %d, want %d, or they differ", length, offset, n, len(want))
				}
			}
		}
	}
	_, err := ReadAll(t.Context(), s, "o", size-1)
	wantError(t, err, "longer than")
}

func checkAbsence(t *testing.T, s Store) {
	must(t, s.Create(t.Context(), "dir/gone", []byte("x")))
	for _, name := range []string{"dir/gone", "dir/gone", "never", "no/such/dir"} {
		must(t, s.Delete(t.Context(), name))
		for _, length := range []int{0, 10} {
			if _, err := s.Read(t.Context(), name, 0, make([]byte, length)); !errors.Is(err, ErrNotFound) || !strings.Contains(err.Error(), name) {
				t.Fatalf("read %s: %v", name, err)
			}
		}
	}
	wantNames(t, s, "")
	must(t, s.Create(t.Context(), "dir", []byte("where a directory was")))
	wantNames(t, s, "", "dir")
}

func checkCreate(t *testing.T, s Store) {
	for _, size := range []int{0, 10, 1 << 20, 3<<20 + 1} {
		name, data := fmt.Sprint(size), noise(size)
		must(t, s.Create(t.Context(), name, data))
		must(t, s.Create(t.Context(), name, data[:size/2], nil, data[size/2:]))
		others := [][][]byte{{data, {0}}}
		if size > 0 {
			others = append(others, nil, [][]byte{data[:size-1]}, [][]byte{data[:size-1], {^data[size-1]}})
		}
		for i, other := range others {
			if err := s.Create(t.Context(), name, other...); !errors.Is(err, ErrExists) {
				t.Fatalf("size %d, rival %d: %v", size, i, err)
			}
		}
		wantObject(t, s, name, data)
	}
}

func checkRaces(t *testing.T, s Store) {
	for round := range 20 {
		name := fmt.Sprintf("%d/commit", round)
		var results [8]error
		var racers sync.WaitGroup
		for i := range results {
			racers.Go(func() { results[i] = s.Create(t.Context(), name, noise(5000+i)) })
		}
		racers.Wait()
		winner := slices.Index(results[:], nil)
		for i, err := range results {
			if winner < 0 || i != winner && !errors.Is(err, ErrExists) {
				t.Fatalf("round %d: %v", round, results)
			}
		}
		wantObject(t, s, name, noise(5000+winner))
	}
}

func checkNames(t *testing.T, s Store) {
	names := []string{".hidden", "100%25", "<&>'\"", "a b+c", "a-b", "a/b", "a/c/d", "a0", "q?x=1#y", "größe/日本"}
	slices.Sort(names)
	for _, name := range names {
		must(t, s.Create(t.Context(), name, []byte(name)))
		wantObject(t, s, name, []byte(name))
	}
	wantNames(t, s, "", names...)
	wantNames(t, s, "a", "a b+c", "a-b", "a/b", "a/c/d", "a0")
	wantNames(t, s, "a/", "a/b", "a/c/d")
	wantNames(t, s, "a/c/d", "a/c/d")
	wantNames(t, s, "a/b/")
	wantNames(t, s, "none/")
	wantNames(t, Sub(s, "a/"), "c", "c/d")
}

func checkPages(t *testing.T, s Store) {
	want := make([]Info, 1010)
	var writers errgroup.Group
	writers.SetLimit(32)
	for i := range want {
		want[i] = Info{Name: fmt.Sprintf("%d/%04d", i/400, i), Size: int64(i % 3)}
		writers.Go(func() error { return s.Create(t.Context(), want[i].Name, make([]byte, want[i].Size)) })
	}
	must(t, writers.Wait())
	got, err := s.List(t.Context(), "")
	must(t, err)
	if !slices.Equal(got, want) {
		t.Fatalf("the %d objects listed differ from the %d written", len(got), len(want))
	}
}

func checkRefusals(t *testing.T, s Store) {
	for _, name := range []string{"", "/a", "a/", "a//b", "../a", "a/./b", "a\x00", "\xff", stagingDir + "/a"} {
		wantError(t, s.Create(t.Context(), name), "not a valid")
		wantError(t, s.Delete(t.Context(), name), "not a valid")
	}
	_, err := s.List(t.Context(), "../")
	wantError(t, err, "not a valid")
	_, err = s.Read(t.Context(), "o", -1, make([]byte, 1))
	wantError(t, err, "negative")
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	if err := s.Create(ended, "o"); !errors.Is(err, context.Canceled) {
		t.Fatal(err)
	}
	wantNames(t, s, "")
}
