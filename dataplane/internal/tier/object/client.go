package object

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
)

// backend makes single requests, with valid arguments. It marks the failures
// that are worth another attempt as transientError.
type backend interface {
	// write returns ErrExists if the name is taken, by any bytes.
	write(ctx context.Context, name string, b body) error
	// read is never given an empty buffer.
	read(ctx context.Context, name string, offset int64, into []byte) (int, error)
	// list returns one page in any order, and the token of the next if there is one.
	list(ctx context.Context, prefix, token string) (page []Info, next string, err error)
	remove(ctx context.Context, name string) error
	fmt.Stringer
}

// client makes a Store of a backend: it checks arguments, retries and counts.
type client struct {
	backend
	counters
	policy policy
}

func (c *client) Create(ctx context.Context, name string, chunks ...[]byte) error {
	b := chunked(chunks)
	err := c.send(ctx, name, b)
	if errors.Is(err, ErrExists) {
		err = c.compare(ctx, name, b)
	}
	return failure("create", name, c, err)
}

// compare returns ErrExists unless the object holds exactly b's chunks.
func (c *client) compare(ctx context.Context, name string, b body) error {
	pool := poolFor(b.size + 1)
	buffer := pool.get()
	defer pool.put(buffer)
	rest := slices.Clone(b.chunks)
	for offset := int64(0); ; {
		into := (*buffer)[:min(int64(pool.size), b.size+1-offset)]
		n, err := c.fetch(ctx, name, offset, into)
		if errors.Is(err, ErrNotFound) {
			// Deleted since. The name was taken, and nothing shows that it was by us.
			return ErrExists
		} else if err != nil {
			return fmt.Errorf("compare with the object already there: %w", err)
		}
		offset += int64(n)
		var same bool
		if rest, same = startsWith(rest, into[:n]); !same || n < len(into) && offset != b.size {
			return ErrExists
		}
		if n < len(into) {
			return nil
		}
	}
}

func (c *client) Read(ctx context.Context, name string, offset int64, into []byte) (int, error) {
	room := len(into)
	if room == 0 {
		into = make([]byte, 1) // a range cannot be empty, and a missing object must still show
	}
	n, err := c.fetch(ctx, name, offset, into)
	if err != nil {
		return 0, failure("read", name, c, err)
	}
	return min(n, room), nil
}

func (c *client) List(ctx context.Context, prefix string) ([]Info, error) {
	if err := checkPrefix(prefix); err != nil {
		return nil, failure("list", prefix, c, err)
	}
	// A page is allowed the time of this many bytes: its size is unknown.
	const pageBytes = 10 << 20
	var objects []Info
	for token := ""; ; {
		err := c.request(ctx, &c.lists, pageBytes, func(ctx context.Context) error {
			page, next, err := c.list(ctx, prefix, token)
			if err == nil {
				objects, token = append(objects, page...), next
			}
			return err
		})
		if err != nil {
			return nil, failure("list", prefix, c, err)
		}
		if token == "" {
			sortByName(objects)
			return objects, nil
		}
	}
}

func (c *client) Delete(ctx context.Context, name string) error {
	err := checkName(name)
	if err == nil {
		err = c.request(ctx, &c.deletes, 0, func(ctx context.Context) error { return c.remove(ctx, name) })
	}
	return failure("delete", name, c, err)
}

func (c *client) send(ctx context.Context, name string, b body) error {
	if err := checkRange(name, b.size); err != nil {
		return err
	}
	return c.request(ctx, &c.puts, b.size, func(ctx context.Context) error {
		c.bytesOut.Add(uint64(b.size))
		return c.write(ctx, name, b)
	})
}

func (c *client) fetch(ctx context.Context, name string, offset int64, into []byte) (n int, err error) {
	if err := checkRange(name, offset); err != nil {
		return 0, err
	}
	err = c.request(ctx, &c.gets, int64(len(into)), func(ctx context.Context) (err error) {
		n, err = c.read(ctx, name, offset, into)
		c.bytesIn.Add(uint64(n))
		return err
	})
	return n, err
}

func (c *client) request(ctx context.Context, sent *atomic.Uint64, size int64, attempt func(context.Context) error) error {
	return c.policy.run(ctx, size, func(ctx context.Context) error {
		sent.Add(1)
		err := attempt(ctx)
		c.outcome(err)
		return err
	})
}
