package client_test

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/remudadb/remuda/dataplane/client"
)

// In the examples, must and check stand for error handling.

func ExampleClient() {
	address, stop := startNode()
	defer stop()
	ctx := context.Background()
	c := must(client.Dial(ctx, []string{address}))

	// A rate limit: the first request of a minute starts the counter.
	key := []byte("requests:alice")
	for range 3 {
		must(c.SetIfAbsent(ctx, key, []byte("0"), time.Minute))
		fmt.Println("allowed:", must(c.Incr(ctx, key, 1)) <= 2)
	}
	_, err := c.Get(ctx, []byte("requests:bob"))
	fmt.Println("bob is new:", errors.Is(err, client.ErrNotFound))

	check(c.Close())
	// Output:
	// allowed: true
	// allowed: true
	// allowed: false
	// bob is new: true
}

func ExampleSession() {
	address, stop := startNode()
	defer stop()
	ctx := context.Background()
	c := must(client.Dial(ctx, []string{address}))

	s := c.NewSession(ctx)
	var key []byte
	for event := range 100_000 {
		key = fmt.Appendf(key[:0], "device:%d", event%4)
		s.Incr(key, 1, nil) // Flush, Sync or Close reports any error.
	}
	s.Get([]byte("device:3"), func(r *client.Result) {
		check(r.Err)
		fmt.Printf("%s sent %s events\n", r.Key, r.Value)
	})
	check(s.Close()) // Every event is now counted once, and durable.

	check(c.Close())
	// Output: device:3 sent 25000 events
}

func ExampleClient_Scan() {
	address, stop := startNode()
	defer stop()
	ctx := context.Background()
	c := must(client.Dial(ctx, []string{address}))
	for _, key := range []string{"user:ada", "user:bo", "team:red"} {
		check(c.Set(ctx, []byte(key), []byte("active"), 0))
	}

	for item, err := range c.Scan(ctx, client.ScanOptions{Match: "user:*", Values: true}) {
		check(err)
		fmt.Printf("%s is %s\n", item.Key, item.Value)
	}

	check(c.Close())
	// Unordered output:
	// user:ada is active
	// user:bo is active
}

func ExampleClient_HashIncr() {
	address, stop := startNode()
	defer stop()
	ctx := context.Background()
	c := must(client.Dial(ctx, []string{address}))

	key := []byte("page:home")
	must(c.HashSet(ctx, key, []byte("title"), []byte("Welcome")))
	for _, event := range []string{"views", "clicks", "views"} {
		must(c.HashIncr(ctx, key, []byte(event), 1))
	}
	for _, field := range must(c.HashGetAll(ctx, key)) {
		fmt.Printf("%s: %s\n", field.Name, field.Value)
	}

	check(c.Close())
	// Output:
	// title: Welcome
	// views: 2
	// clicks: 1
}
