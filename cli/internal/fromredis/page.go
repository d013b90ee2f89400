package fromredis

import (
	"cmp"
	"context"
	"errors"

	"github.com/redis/go-redis/v9"

	"github.com/remudadb/remuda/dataplane/client"
)

const (
	// pipelineBytes bounds the values that one pipeline asks for, unless it has just one.
	pipelineBytes = 4 << 20
	// smallHash is the most fields that Redis measures one by one, or sends at once.
	smallHash = 512
	// attempts is how often a key may turn out to have another type than it just had.
	attempts = 3
)

// key is a string or a hash on its way.
type key struct {
	name   string
	isHash bool
	// length is a string's bytes or a hash's fields, and memory a hash's bytes in Redis.
	length, memory *redis.IntCmd
}

// page is the keys of one SCAN. It asks for their types, then their sizes, and
// only then for values, so that it never takes on more than it can hold.
type page struct {
	*copier
	master *redis.Client
	// changed has the keys that must start over.
	changed []string
}

func (c *copier) copyKeys(ctx context.Context, master *redis.Client, names []string) error {
	for range attempts {
		p := page{copier: c, master: master}
		keys, err := p.measure(ctx, names)
		if err == nil {
			err = p.fetch(ctx, keys)
		}
		if names = p.changed; err != nil || len(names) == 0 {
			return err
		}
	}
	for _, name := range names {
		c.leaveOut(name, restless)
	}
	return nil
}

// run executes a pipeline. The server's refusals are left in its commands.
func run(ctx context.Context, pipeline redis.Pipeliner) error {
	if _, err := pipeline.Exec(ctx); !isReply(err) {
		return err
	}
	return nil
}

// measure returns the keys that are strings or hashes, with their sizes.
func (p *page) measure(ctx context.Context, names []string) ([]key, error) {
	pipeline, types := p.master.Pipeline(), make([]*redis.StatusCmd, len(names))
	for i, name := range names {
		types[i] = pipeline.Type(ctx, name)
	}
	if _, err := pipeline.Exec(ctx); err != nil {
		return nil, err
	}
	var keys []key
	for i, name := range names {
		switch kind := types[i].Val(); {
		case kind == "none":
			p.leaveOut(name, vanished)
		case kind != "string" && kind != "hash":
			p.leaveOut(name, "of type "+kind)
		case len(name) > client.MaxKey:
			p.leaveOut(name, keyTooLarge)
		case kind == "string":
			keys = append(keys, key{name: name, length: pipeline.StrLen(ctx, name)})
		default:
			keys = append(keys, key{name, true, pipeline.HLen(ctx, name), pipeline.MemoryUsage(ctx, name, smallHash)})
		}
	}
	return keys, run(ctx, pipeline)
}

// fetch copies small keys in pipelines, and large hashes in pieces.
func (p *page) fetch(ctx context.Context, keys []key) error {
	var group []*key
	var groupBytes int64
	for i := range keys {
		k := &keys[i]
		size, measured := k.length.Val(), true
		if k.isHash {
			// Some servers forbid MEMORY, and of many fields it only takes a sample.
			size, measured = k.memory.Val(), k.memory.Err() == nil && k.length.Val() <= smallHash
		}
		var err error
		switch {
		case k.length.Err() != nil:
			err = p.excuse(k, k.length.Err())
		case !k.isHash && size > client.MaxValue:
			p.leaveOut(k.name, stringTooLarge)
		case k.isHash && measured && size > 4*client.MaxValue: // far beyond any overhead of Redis's
			p.leaveOut(k.name, hashTooLarge)
		case k.isHash && (!measured || size > pipelineBytes):
			err = p.excuse(k, p.fetchInPieces(ctx, k))
		default:
			if groupBytes+size > pipelineBytes {
				err, group, groupBytes = p.fetchWhole(ctx, group), nil, 0
			}
			group, groupBytes = append(group, k), groupBytes+size
		}
		if err != nil {
			return err
		}
	}
	return p.fetchWhole(ctx, group)
}

// excuse deals with the errors that come of a key's changing, and returns any other.
func (p *page) excuse(k *key, err error) error {
	switch {
	case errors.Is(err, redis.Nil):
		p.leaveOut(k.name, vanished)
	case redis.HasErrorPrefix(err, "WRONGTYPE"):
		p.changed = append(p.changed, k.name)
	default:
		return err
	}
	return nil
}

func (p *page) fetchWhole(ctx context.Context, keys []*key) error {
	pipeline := p.master.Pipeline()
	replies := make([]struct {
		value  *redis.StringCmd
		fields *redis.StringSliceCmd
		ttl    *redis.IntCmd
	}, len(keys))
	for i, k := range keys {
		r := &replies[i]
		if k.isHash {
			r.fields = redis.NewStringSliceCmd(ctx, "hgetall", k.name)
			_ = pipeline.Process(ctx, r.fields) // only queues it
		} else {
			r.value = pipeline.Get(ctx, k.name)
		}
		r.ttl = askTTL(ctx, pipeline, k)
	}
	if err := run(ctx, pipeline); err != nil {
		return err
	}
	for i, k := range keys {
		var value string
		var fields []client.Field
		var err error
		r := &replies[i]
		if k.isHash {
			fields, err = fieldsOf(r.fields.Val()), r.fields.Err()
		} else {
			value, err = r.value.Result()
		}
		if err = cmp.Or(err, r.ttl.Err()); err == nil {
			p.store(k, value, fields, r.ttl.Val())
		} else if err := p.excuse(k, err); err != nil {
			return err
		}
	}
	return nil
}

// askTTL keeps the milliseconds as they come: Redis allows more than a Duration holds.
func askTTL(ctx context.Context, pipeline redis.Pipeliner, k *key) *redis.IntCmd {
	ttl := redis.NewIntCmd(ctx, "pttl", k.name)
	_ = pipeline.Process(ctx, ttl) // only queues it
	return ttl
}

func fieldsOf(pairs []string) []client.Field {
	fields := make([]client.Field, len(pairs)/2)
	for i := range fields {
		fields[i] = client.Field{Name: []byte(pairs[2*i]), Value: []byte(pairs[2*i+1])}
	}
	return fields
}
