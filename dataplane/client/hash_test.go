package client_test

import (
	"errors"
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/remudadb/remuda/dataplane/client"
)

func dialNode(t *testing.T) *client.Client {
	address, stop := startNode()
	t.Cleanup(stop)
	c := must(client.Dial(t.Context(), []string{address}))
	t.Cleanup(func() { check(c.Close()) })
	return c
}

func wantPrinted(t *testing.T, got any, want string) {
	t.Helper()
	if text := fmt.Sprintf("%s", got); text != want {
		t.Errorf("got %.200q, want %q", text, want)
	}
}

func wantIs(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Errorf("got %v, want %v", err, want)
	}
}

func errOf[T any](_ T, err error) error { return err }

func TestHashesOnARealNode(t *testing.T) {
	c, ctx := dialNode(t), t.Context()
	key, text, a, b := []byte("hash"), []byte("text"), []byte("a"), []byte("b")
	check(c.Set(ctx, text, a, 0))
	check(c.Set(ctx, key, a, 0))
	check(c.HashReplace(ctx, key, []client.Field{{Name: b, Value: []byte("1234567890")}, {}}, time.Hour))
	wantPrinted(t, fmt.Sprint(must(c.HashSet(ctx, key, a, a)), must(c.HashSet(ctx, key, a, b)), must(c.HashIncr(ctx, key, b, 1))), "true false 1234567891")
	wantPrinted(t, must(c.HashGet(ctx, key, a)), "b")
	wantPrinted(t, must(c.HashGetAll(ctx, key)), "[{b 1234567891} { } {a b}]")

	wantIs(t, errOf(c.HashIncr(ctx, key, a, 1)), client.ErrNotInteger)
	wantIs(t, errOf(c.HashIncr(ctx, key, b, math.MaxInt64)), client.ErrOverflow)
	wantIs(t, errOf(c.HashGet(ctx, key, text)), client.ErrNotFound)
	for _, err := range []error{
		errOf(c.Get(ctx, key)), errOf(c.Incr(ctx, key, 1)), errOf(c.HashGet(ctx, text, a)), errOf(c.HashGetAll(ctx, text)),
		errOf(c.HashSet(ctx, text, a, a)), errOf(c.HashIncr(ctx, text, a, 1)), errOf(c.HashDelete(ctx, text, a)),
	} {
		wantIs(t, err, client.ErrWrongType)
	}

	for values, want := range map[bool]string{false: "true true [] []", true: "true true [] [{b 1234567891} { } {a b}]"} {
		got := ""
		for item, err := range c.Scan(ctx, client.ScanOptions{Match: "h*", Values: values}) {
			check(err)
			got += fmt.Sprintf("%t %t %v %s", item.IsHash, item.Deadline.After(c.Now()), item.Value, item.Fields)
		}
		wantPrinted(t, got, want)
	}

	for _, field := range [][]byte{a, nil, b} {
		wantPrinted(t, fmt.Sprint(must(c.HashDelete(ctx, key, field)), must(c.HashDelete(ctx, key, field))), "true false")
	}
	wantIs(t, errOf(c.HashGetAll(ctx, key)), client.ErrNotFound)
}

func TestTheLargestHashCanBeWrittenBack(t *testing.T) {
	c, ctx, key := dialNode(t), t.Context(), []byte("hash")
	must(c.HashIncr(ctx, key, []byte("n"), math.MinInt64))
	must(c.HashSet(ctx, key, nil, make([]byte, client.MaxValue-16)))
	wantIs(t, errOf(c.HashSet(ctx, key, []byte("x"), nil)), client.ErrTooLarge)
	largest := must(c.HashGetAll(ctx, key))
	wantIs(t, c.HashReplace(ctx, key, largest, 0), nil)

	s := c.NewSession(ctx)
	for _, refused := range []struct {
		fields []client.Field
		want   error
	}{
		{nil, client.ErrInvalidHash},
		{[]client.Field{{}, {}}, client.ErrInvalidHash},
		{append(largest, client.Field{Name: key}), client.ErrTooLarge},
	} {
		wantIs(t, c.HashReplace(ctx, key, refused.fields, 0), refused.want)
		s.HashReplaceUntil(key, refused.fields, time.Time{}, nil)
		wantIs(t, s.Flush(), refused.want)
	}
	check(s.Close())
}

func TestASessionReadsAWholeHash(t *testing.T) {
	s, key := dialNode(t).NewSession(t.Context()), []byte("hash")
	var got []string
	note := func(r *client.Result) { got = append(got, fmt.Sprintf("%s %v", r.Fields, r.Err)) }
	s.HashGetAll(key, note)
	s.HashSet(key, []byte("a"), []byte("text"), nil)
	s.HashIncr(key, []byte("n"), 7, nil)
	s.HashGetAll(key, note)
	check(s.Close())
	wantPrinted(t, got, "[[] key not found [{a text} {n 7}] <nil>]")
}
