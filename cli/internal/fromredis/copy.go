// Package fromredis copies the strings and hashes of a running Redis or Redis
// Cluster. It only reads there, and only replaces whole keys here, so a copy
// that was cut short can be repeated.
package fromredis

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/remudadb/remuda/dataplane/client"
)

// Report says what became of the keys that a copy met.
type Report struct {
	Strings, Hashes int64
	// LeftOut has the other keys, by the words that follow "left out 5 keys".
	LeftOut map[string]LeftOut
}

// LeftOut counts the keys that were left out for one reason.
type LeftOut struct {
	Keys int64
	// Example is the start of the first of them.
	Example string
}

// The reasons, beside a key's type.
const (
	vanished       = "that expired or went away meanwhile"
	restless       = "whose type kept changing"
	keyTooLarge    = "whose name is over 64 KiB"
	stringTooLarge = "of type string over 16 MiB"
	hashTooLarge   = "of type hash over 16 MiB"
)

// pageKeys is how many keys one SCAN looks at, and so about the depth of a pipeline.
const pageKeys = 1000

// copier writes what it reads of one master after another.
type copier struct {
	session *client.Session
	// now is the clock of Remuda's nodes.
	now    func() time.Time
	done   client.Callback
	report Report
}

// Copy returns once the keys are durable. It tells watch how much is done, from 0 to 1.
func Copy(ctx context.Context, source Source, cluster *client.Client, watch func(done float64)) (Report, error) {
	before, err := source.survey(ctx)
	if err != nil {
		return Report{}, err
	}
	// The session outlives ctx, so that an interrupted copy settles what it has sent.
	c := copier{session: cluster.NewSession(context.WithoutCancel(ctx)), now: cluster.Now, report: Report{LeftOut: map[string]LeftOut{}}}
	reading, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	var refusal error
	c.done = func(r *client.Result) {
		if r.Err != nil && refusal == nil && !errors.Is(r.Err, client.ErrResultLost) {
			refusal = fmt.Errorf("key %.80q: %w", r.Key, r.Err)
			stop(refusal)
		}
	}
	if err = c.copyMasters(reading, source, before, watch); err == nil && before.owners != nil {
		var after layout
		if after, err = source.survey(reading); err == nil && !slices.Equal(before.owners, after.owners) {
			err = errResharding
		}
	}
	if closeErr := c.session.Close(); ctx.Err() != nil && err != nil {
		err = errors.New("interrupted")
	} else {
		err = cmp.Or(refusal, err, closeErr)
	}
	if err != nil && c.report.Strings+c.report.Hashes > 0 {
		err = fmt.Errorf("%w; the import is incomplete, and safe to repeat", err)
	}
	return c.report, err
}

func (c *copier) copyMasters(ctx context.Context, source Source, l layout, watch func(float64)) error {
	var total, passed int64
	for _, size := range l.sizes {
		total += size
	}
	for i, address := range l.masters {
		err := source.with(ctx, address, func(master *redis.Client) error {
			master = master.WithTimeout(source.ReplyTimeout)
			for cursor, seen := uint64(0), int64(pageKeys); ; seen += pageKeys {
				keys, next, err := master.Scan(ctx, cursor, source.Match, pageKeys).Result()
				if err == nil {
					err = c.copyKeys(ctx, master, keys)
				}
				if cursor = next; err != nil || cursor == 0 {
					return err
				}
				c.session.Send() // which also lets it replay while few keys match
				watch(float64(passed+min(seen, l.sizes[i])) / float64(max(total, 1)))
			}
		})
		if err != nil {
			return err
		}
		passed += l.sizes[i]
	}
	return nil
}

// store writes a key, given what PTTL has just said. A time to live, unlike a
// deadline, means the same whatever Redis's clock shows.
func (c *copier) store(k *key, value string, fields []client.Field, millis int64) {
	const noSuchKey = -2
	var deadline time.Time
	if now := c.now().UnixMilli(); millis >= 0 {
		deadline = time.UnixMilli(now + min(millis, math.MaxInt64-now))
	}
	switch {
	case millis == noSuchKey, k.isHash && len(fields) == 0:
		c.leaveOut(k.name, vanished)
	case k.isHash && client.CheckHash(fields) != nil:
		c.leaveOut(k.name, hashTooLarge)
	case k.isHash:
		c.report.Hashes++
		c.session.HashReplaceUntil([]byte(k.name), fields, deadline, c.done)
	case len(value) > client.MaxValue:
		c.leaveOut(k.name, stringTooLarge)
	default:
		c.report.Strings++
		c.session.SetUntil([]byte(k.name), []byte(value), deadline, c.done)
	}
}

func (c *copier) leaveOut(name, reason string) {
	left := c.report.LeftOut[reason]
	if left.Keys++; left.Keys == 1 {
		left.Example = fmt.Sprintf("%.60s", name)
	}
	c.report.LeftOut[reason] = left
}
