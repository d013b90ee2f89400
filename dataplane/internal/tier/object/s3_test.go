package object

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/remudadb/remuda/testcluster/s3test"
)

func TestProveRefusesAStoreThatIgnoresIfNoneMatch(t *testing.T) {
	server := startS3(t)
	server.IgnoreIfNoneMatch(true)
	s := open(t, server.URL("p"))
	wantError(t, Prove(t.Context(), s), "does not honour create-if-absent")
	wantNames(t, s, "")
}

func TestMisconfigurationFailsAtOnce(t *testing.T) {
	server := startS3(t)
	for _, c := range []struct{ variable, url, want string }{
		{"AWS_SECRET_ACCESS_KEY", server.URL("p"), "check the AWS credentials"},
		{"AWS_ACCESS_KEY_ID", server.URL("p"), "check the AWS credentials"},
		{"AWS_REGION", server.URL("p"), "check AWS_REGION"},
		{"", strings.Replace(server.URL("p"), "s3://", "s3://no-", 1), "does not exist"},
	} {
		t.Run(c.variable, func(t *testing.T) {
			if c.variable != "" {
				t.Setenv(c.variable, "wrong")
			}
			s := open(t, c.url)
			wantError(t, s.Create(t.Context(), "o", []byte("x")), c.want)
			_, err := s.Read(t.Context(), "o", 0, make([]byte, 1))
			wantError(t, err, c.want)
			_, err = s.List(t.Context(), "")
			wantError(t, err, c.want)
			wantError(t, s.Delete(t.Context(), "o"), c.want)
			if got, want := Counted(s), (Counts{Puts: 1, Gets: 1, Lists: 1, Deletes: 1, Failures: 4, BytesOut: 1}); got != want {
				t.Fatalf("got %+v, want %+v", got, want)
			}
		})
	}
}

func TestEndpointFromTheEnvironment(t *testing.T) {
	server := startS3(t)
	url, _, _ := strings.Cut(server.URL("p"), "?")
	s := open(t, url)
	if requests := server.Requests(); len(requests) != 0 {
		t.Fatalf("Open sent %v", requests)
	}
	must(t, s.Create(t.Context(), "o", []byte("x")))
	_, err := os.Stat(filepath.Join(server.Dir(), "p", "o"))
	must(t, err)
}

func TestCreateRecognisesItsLostReply(t *testing.T) {
	server := startS3(t)
	s := open(t, server.URL("p"))
	server.SetFaults(s3test.Faults{RateLostReply: 1})
	wantError(t, s.Create(t.Context(), "o", []byte("mine")), "gave up")
	wantObject(t, s, "o", []byte("mine"))
	server.SetFaults(s3test.Faults{})
	must(t, s.Create(t.Context(), "o", []byte("mine")))
}

func TestOutage(t *testing.T) {
	server := startS3(t)
	s := open(t, server.URL("p"))
	server.SetDown(true)
	wantError(t, s.Create(t.Context(), "o", []byte("x")), "gave up")
	// Equal counts show that the SDK adds no retries of its own.
	if sent, seen := Counted(s).Puts, server.Requests()[http.MethodPut]; seen != s.policy.attempts || int(sent) != seen {
		t.Fatalf("counted %d requests and the server saw %d, want %d", sent, seen, s.policy.attempts)
	}
	s.policy.firstPause = time.Hour
	brief, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	if err := s.Delete(brief, "o"); !errors.Is(err, context.DeadlineExceeded) {
		t.Fatal(err)
	}
	server.SetDown(false)
	must(t, s.Create(t.Context(), "o", []byte("x")))
}

func TestHangingAttemptsTimeOut(t *testing.T) {
	server := startS3(t)
	s := open(t, server.URL("p"))
	s.policy.attempts, s.policy.deadline = 3, 20*time.Millisecond
	server.SetFaults(s3test.Faults{Delay: time.Hour, DelayRate: 1})
	wantError(t, s.Create(t.Context(), "o", []byte("x")), "3 attempts: no answer within")
}

func TestConflictIsRetried(t *testing.T) {
	startS3(t) // for its credentials
	var requests atomic.Int32
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		if requests.Add(1) == 1 {
			w.WriteHeader(http.StatusConflict)
			fmt.Fprint(w, "<Error><Code>ConditionalRequestConflict</Code></Error>")
		}
	}))
	defer server.Close()
	s := open(t, "s3://bucket?endpoint="+server.URL)
	must(t, s.Create(t.Context(), "o", []byte("x")))
	_, err := s.List(t.Context(), "")
	wantError(t, err, "not a listing")
}

func TestARefusalThatIsCutShortIsRetried(t *testing.T) {
	startS3(t) // for its credentials
	const refusal = "<Error><Code>NoSuchKey</Code></Error>"
	var requests atomic.Int32
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Length", fmt.Sprint(len(refusal)))
		w.WriteHeader(http.StatusNotFound)
		fmt.Fprint(w, refusal[:min(10*int(requests.Add(1)), len(refusal))])
	}))
	defer server.Close()
	_, err := open(t, "s3://bucket?endpoint="+server.URL).Read(t.Context(), "o", 0, make([]byte, 1))
	if !errors.Is(err, ErrNotFound) || requests.Load() != 4 {
		t.Errorf("after %d requests: %v", requests.Load(), err)
	}
}
