package feed_test

import (
	"context"
	"errors"
	"io"
	"maps"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/remudadb/remuda/cli/internal/feed"
	"github.com/remudadb/remuda/cli/internal/ingest"
	"github.com/remudadb/remuda/cli/internal/rows"
	"github.com/remudadb/remuda/dataplane/client"
)

// fakeSession holds operations until it is told to send, and then runs the
// newest first, as a node may for different keys.
type fakeSession struct {
	sums     map[string]float64
	errs     map[string]error // what operations on a key end with
	expiring []string
	closeErr error
	onApply  func()
	queue    []func()
}

func newSession() *fakeSession { return &fakeSession{sums: map[string]float64{}, onApply: func() {}} }

func (f *fakeSession) add(key string, by float64, whole bool, done client.Callback) {
	f.queue = append(f.queue, func() {
		err := f.errs[key]
		if whole && f.sums[key] != math.Trunc(f.sums[key]) {
			err = client.ErrNotInteger
		}
		if err == nil || errors.Is(err, client.ErrResultLost) {
			f.sums[key] += by
			f.onApply()
		}
		done(&client.Result{Key: []byte(key), Err: err})
	})
}

func (f *fakeSession) Incr(key []byte, by int64, done client.Callback) {
	f.add(string(key), float64(by), true, done)
}

func (f *fakeSession) IncrFloat(key []byte, by float64, done client.Callback) {
	f.add(string(key), by, false, done)
}

func (f *fakeSession) Expire(key []byte, _ time.Duration, done client.Callback) {
	f.expiring = append(f.expiring, string(key))
	f.queue = append(f.queue, func() { done(&client.Result{}) })
}

func (f *fakeSession) SetUntil(_, _ []byte, _ time.Time, _ client.Callback) {
	panic("ingest only adds")
}

func (f *fakeSession) HashReplaceUntil([]byte, []client.Field, time.Time, client.Callback) {
	panic("ingest only adds")
}

func (f *fakeSession) Send() {
	for len(f.queue) > 0 {
		next := f.queue[len(f.queue)-1]
		f.queue = f.queue[:len(f.queue)-1]
		next()
	}
}

func (f *fakeSession) Flush() error { f.Send(); return nil }
func (f *fakeSession) Close() error { f.Send(); return f.closeErr }

func (f *fakeSession) want(t *testing.T, sums map[string]float64) {
	t.Helper()
	if !maps.Equal(f.sums, sums) {
		t.Errorf("the store holds %v, want %v", f.sums, sums)
	}
}

func sumOf(input io.Reader) feed.Job {
	return feed.Job{Input: input, Open: ingest.Options{Key: []string{"k"}, Sum: "n"}.Open}
}

func fileOf(t *testing.T, text string) *os.File {
	t.Helper()
	path := filepath.Join(t.TempDir(), "rows")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	file, err := os.OpenFile(path, os.O_RDWR|os.O_APPEND, 0)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { file.Close() })
	return file
}

func wantStopped(t *testing.T, err error, parts ...string) *feed.Stopped {
	t.Helper()
	stopped, ok := errors.AsType[*feed.Stopped](err)
	if !ok || slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(err.Error(), part) }) {
		t.Fatalf("got %v, want %q", err, parts)
	}
	return stopped
}

const thirdRowBad = "k,n\na,1\n\nb,2\nc,x\nd,4\n"

func TestFileWithABadRowAppliesNothing(t *testing.T) {
	for text, cause := range map[string]string{
		thirdRowBad: "line 5",
		"k,n\na,1\n" + strings.Repeat("k", client.MaxKey+1) + ",1\n": "line 3: the key has 65537 bytes",
	} {
		session := newSession()
		_, err := feed.Run(t.Context(), session, sumOf(fileOf(t, text)))
		_ = wantStopped(t, err, cause, "nothing was applied")
		session.want(t, nil)
	}
}

func TestPipeSaysWhereToGoOn(t *testing.T) {
	session := newSession()
	_, err := feed.Run(t.Context(), session, sumOf(strings.NewReader(thirdRowBad)))
	_ = wantStopped(t, err, "line 5", "rows up to 2 (line 4) were applied and no others", "--from-row 3")
	session.want(t, map[string]float64{"a": 1, "b": 2})

	mended := sumOf(fileOf(t, strings.Replace(thirdRowBad, "x", "3", 1)))
	mended.Skip = 2
	if totals, err := feed.Run(t.Context(), session, mended); err != nil || totals.Applied != 2 {
		t.Errorf("going on: %+v, %v", totals, err)
	}
	session.want(t, map[string]float64{"a": 1, "b": 2, "c": 3, "d": 4})

	mended.Skip = 5
	_, err = feed.Run(t.Context(), session, mended)
	_ = wantStopped(t, err, "only 4 rows")
}

func TestBadRowsCanBeSkipped(t *testing.T) {
	session, job := newSession(), sumOf(fileOf(t, thirdRowBad))
	var lines []int64
	job.OnBadRow = func(bad *rows.BadRow) { lines = append(lines, bad.Line) }
	totals, err := feed.Run(t.Context(), session, job)
	if err != nil || totals != (feed.Totals{Applied: 3, Bad: 1}) || !slices.Equal(lines, []int64{5}) {
		t.Errorf("got %+v, lines %v, %v", totals, lines, err)
	}
	session.want(t, map[string]float64{"a": 1, "b": 2, "d": 4})
}

func TestRowsAddedAfterTheCheckAreLeft(t *testing.T) {
	file := fileOf(t, "k,n\na,1\n")
	session, job := newSession(), sumOf(file)
	job.Watch = func(_ string, _ int64, pass io.Reader) io.ReadCloser {
		if _, err := file.WriteString("bad row\n"); err != nil {
			t.Error(err)
		}
		return io.NopCloser(pass)
	}
	if _, err := feed.Run(t.Context(), session, job); err != nil {
		t.Error(err)
	}
	session.want(t, map[string]float64{"a": 1})
}

// The pipe stays open and its row fills no batch, so the test ends only if rows
// are sent as they come.
func TestSilentPipeIsSentAndCanBeInterrupted(t *testing.T) {
	ctx, interrupt := context.WithCancel(t.Context())
	silence, writer := io.Pipe()
	defer writer.Close()
	session := newSession()
	session.onApply = interrupt
	_, err := feed.Run(ctx, session, sumOf(io.MultiReader(strings.NewReader("k,n\na,1\nb,2"), silence)))
	_ = wantStopped(t, err, "interrupted", "rows up to 1 (line 2) were applied")
	session.want(t, map[string]float64{"a": 1})
}

func TestIntegersAddToFractionsAndLostResultsCount(t *testing.T) {
	session := newSession()
	session.sums["a"], session.errs = 0.5, map[string]error{"b": client.ErrResultLost}
	if totals, err := feed.Run(t.Context(), session, sumOf(fileOf(t, "k,n\na,1\nb,2\na,3\n"))); err != nil || totals.Applied != 3 {
		t.Errorf("got %+v, %v", totals, err)
	}
	session.want(t, map[string]float64{"a": 4.5, "b": 2})
}

func TestRefusedRowsAreListed(t *testing.T) {
	session := newSession()
	session.errs = map[string]error{"b": client.ErrOverflow}
	_, err := feed.Run(t.Context(), session, sumOf(fileOf(t, "k,n\nb,1\na,1\nb,1\n")))
	if stopped := wantStopped(t, err, `key "b"`, "overflow", "except those on lines [2 4]"); stopped.Abridged() {
		t.Error("two lines were abridged")
	}
	_, err = feed.Run(t.Context(), session, sumOf(fileOf(t, "k,n\na,1\n"+strings.Repeat("b,1\n", 12))))
	if stopped := wantStopped(t, err, "and 2 more"); !stopped.Abridged() || len(stopped.Refused) != 12 {
		t.Errorf("refused %v", stopped.Refused)
	}
}

func TestDoubtIsNeverReportedAsProgress(t *testing.T) {
	inFlight, atClose := newSession(), newSession()
	inFlight.errs, atClose.closeErr = map[string]error{"a": client.ErrOutcomeUnknown}, client.ErrOutcomeUnknown
	for _, session := range []*fakeSession{inFlight, atClose} {
		_, err := feed.Run(t.Context(), session, sumOf(strings.NewReader(thirdRowBad)))
		_ = wantStopped(t, err, "line 5", "outcome unknown", "it is unknown which")
		if strings.Contains(err.Error(), "--from-row") {
			t.Errorf("offered to go on: %v", err)
		}
	}
}

func TestOnlyKeysThatWereWrittenExpire(t *testing.T) {
	session := newSession()
	session.sums["a"], session.errs = 0.5, map[string]error{"b": client.ErrWrongType}
	options := ingest.Options{Key: []string{"k"}, TTL: time.Hour}
	_, err := feed.Run(t.Context(), session, feed.Job{Input: fileOf(t, `[{"k":"a"},{"k":"b"}]`), Open: options.Open})
	_ = wantStopped(t, err, "except rows [2]", "--from-row 3")
	if session.want(t, map[string]float64{"a": 1.5}); !slices.Equal(session.expiring, []string{"a"}) {
		t.Errorf("deadlines were set on %q", session.expiring)
	}
}

func TestBadRowOfAnArrayOnOneLineIsNumbered(t *testing.T) {
	_, err := feed.Run(t.Context(), newSession(), sumOf(fileOf(t, `[{"k":"a","n":1},{"k":"b"}]`)))
	_ = wantStopped(t, err, "line 1: row 2: ", "nothing was applied")
}
