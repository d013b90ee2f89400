package soak

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/remudadb/remuda/dataplane/client"
)

const (
	// patience bounds every wait for the cluster. Only a failing run uses it up.
	patience = 3 * time.Minute
	// beat paces the clients, to leave the processors to the nodes.
	beat = 20 * time.Millisecond

	// scanPause is long, since a scan reads every cold record from the tier.
	scanPause = 90 * time.Second

	sharedCounters = 64
	stillKeys      = 2000
	// mostUnanswered bounds what a session piles up for a node that is away.
	mostUnanswered = 1000
)

// traffic is all the clients, and what they have written.
type traffic struct {
	seed    uint64
	durable bool
	fail    func(error)
	tally   *tally
	// deaths counts the ends of data nodes' processes.
	deaths *atomic.Int64

	// natives each learn of a new map by themselves.
	natives []*client.Client
	cluster *redis.ClusterClient
	direct  map[host]*redis.Client

	diaries []*diary
	// still is loaded once, and only scanned.
	still    *diary
	totals   [sharedCounters]atomic.Int64
	accounts [16]account

	workers  sync.WaitGroup
	stopping atomic.Bool
}

func (tr *traffic) random(stream int) *rand.Rand {
	return rand.New(rand.NewPCG(tr.seed, uint64(100+stream)))
}

// dial connects the native clients, which give up later than the soak does.
func (tr *traffic) dial(ctx context.Context, addresses []string) error {
	for range 3 {
		c, err := client.Dial(ctx, addresses, client.WithRetryTimeout(patience))
		if err != nil {
			return err
		}
		tr.natives = append(tr.natives, c)
	}
	return nil
}

// load writes every key of the diaries. Their records take about so many bytes.
func (tr *traffic) load(ctx context.Context, bytes int) error {
	tr.still = &diary{name: "own:still", holds: make([]content, stillKeys), random: tr.random(0)}
	const writers = 4
	for i := range writers {
		tr.diaries = append(tr.diaries, &diary{name: fmt.Sprint("own:", i), holds: make([]content, 2*bytes/recordBytes/writers), random: tr.random(1 + i)})
	}
	s := tr.natives[0].NewSession(ctx)
	for _, d := range append([]*diary{tr.still}, tr.diaries...) {
		for i := range d.holds {
			d.overwrite(s, i, tr.judge)
		}
	}
	return s.Close()
}

func (tr *traffic) start(ctx context.Context) {
	for i, d := range tr.diaries {
		// The last one naps, and so comes back to nodes that have long gone, or been replaced.
		tr.workers.Go(func() { tr.keepDiary(ctx, tr.natives[i%len(tr.natives)], d, i == len(tr.diaries)-1) })
	}
	for i := range 2 {
		tr.workers.Go(func() { tr.transfer(ctx, i, 2) })
		tr.workers.Go(func() { tr.contend(ctx, i) })
	}
	tr.workers.Go(func() { tr.scanStill(ctx) })
}

// stop returns once all that the clients have written is durable.
func (tr *traffic) stop() {
	tr.stopping.Store(true)
	tr.workers.Wait()
}

// going waits for the next beat, and reports whether there is one.
func (tr *traffic) going(ctx context.Context) bool { return sleep(ctx, beat) && !tr.stopping.Load() }

// judge passes a result that died with its node, since its operation did run. The
// clients outwait every fault, so any other error is a failure.
func (tr *traffic) judge(err error) {
	if tr.tally.add(nativeOps, 1); errors.Is(err, client.ErrResultLost) {
		tr.tally.add("results lost", 1)
	} else {
		tr.fail(err)
	}
}

func counterKey(i int) string { return fmt.Sprint("own:counter:", i) }

func (tr *traffic) keepDiary(ctx context.Context, c *client.Client, d *diary, naps bool) {
	s, unanswered := c.NewSession(ctx), 0
	judge := func(err error) {
		unanswered--
		tr.judge(err)
	}
	for tr.going(ctx) {
		for range 2 {
			i, by := d.random.IntN(sharedCounters), 1+d.random.Int64N(1000)
			tr.totals[i].Add(by)
			unanswered += 2
			s.Incr([]byte(counterKey(i)), by, func(r *client.Result) { judge(r.Err) })
			d.write(s, judge)
		}
		switch choice := d.random.IntN(200); {
		case choice == 0:
			tr.fail(s.Sync())
		case choice < 10 && naps:
			s.Send()
			for nap := d.random.IntN(1500); nap > 0 && tr.going(ctx); nap-- {
			}
		case unanswered > mostUnanswered:
			tr.fail(s.Flush())
		default:
			s.Send()
		}
	}
	tr.fail(s.Close())
}

func (d *diary) contents() map[string]content {
	all := make(map[string]content, len(d.holds))
	for i, held := range d.holds {
		all[string(d.key(i))] = held
	}
	return all
}

// scanStill wants each key that is present throughout to come once, whatever moves meanwhile.
func (tr *traffic) scanStill(ctx context.Context) {
	for due := time.Now().Add(scanPause); tr.going(ctx); {
		if time.Now().After(due) {
			tr.fail(checkContents(tr.natives[1].Scan(ctx, client.ScanOptions{Match: tr.still.name + ":*", Values: true}), tr.still.contents()))
			tr.tally.add("scans under faults", 1)
			due = time.Now().Add(scanPause)
		}
	}
}

// audit compares all that the cluster holds with what was written. The traffic has stopped.
func (tr *traffic) audit(ctx context.Context) error {
	want := tr.still.contents()
	for _, d := range tr.diaries {
		maps.Copy(want, d.contents())
	}
	for i := range tr.totals {
		if total := tr.totals[i].Load(); total != 0 {
			want[counterKey(i)] = content{shape: counter, count: total}
		}
	}
	if err := checkContents(tr.natives[0].Scan(ctx, client.ScanOptions{Match: "own:*", Values: true}), want); err != nil {
		return err
	}
	return tr.auditAccounts(ctx)
}

func (tr *traffic) close() {
	for _, c := range tr.natives {
		// After a failure it waits for nodes that are gone. Each writer has had its own account, from Sync.
		go c.Close()
	}
	for _, c := range tr.direct {
		c.Close()
	}
	tr.cluster.Close()
}

// sleep reports false if ctx has ended.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
	return ctx.Err() == nil
}
