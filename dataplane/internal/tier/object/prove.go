package object

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"
)

// probePrefix starts the names of Prove's objects, which a crash may leave behind.
const probePrefix = "probe-"

// ErrUnfit marks a store that answers, and that fencing can't rest on.
var ErrUnfit = errors.New("does not honour create-if-absent")

// Prove checks what fencing rests on: that s honours create-if-absent, also in
// a race, and lists an object as soon as it is made. It deletes what it wrote.
func Prove(ctx context.Context, s Store) error {
	probe := probePrefix + rand.Text()
	for i, check := range []func(context.Context, Store, string) error{proveInTurn, proveInRace} {
		name := fmt.Sprintf("%s-%d", probe, i)
		if err := check(ctx, s, name); err != nil {
			// Briefly, since the store may be down; and even if ctx has ended.
			ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
			_ = s.Delete(ctx, name)
			cancel()
			return err
		}
		if err := s.Delete(ctx, name); err != nil {
			return err
		}
	}
	return nil
}

func proveInTurn(ctx context.Context, s Store, name string) error {
	first := []byte("first")
	if err := s.Create(ctx, name, first); err != nil {
		return err
	}
	if err := s.Create(ctx, name, []byte("second")); err == nil {
		return notExclusive(s, "a second create replaced an object")
	} else if !errors.Is(err, ErrExists) {
		return err
	}
	if err := proveHolds(ctx, s, name, first); err != nil {
		return err
	}
	objects, err := s.List(ctx, name)
	if err == nil && !slices.Contains(objects, Info{Name: name, Size: int64(len(first))}) {
		return fmt.Errorf("%s does not list an object that was just created", s)
	}
	return err
}

func proveInRace(ctx context.Context, s Store, name string) error {
	var results [4]error
	var racers sync.WaitGroup
	for i := range results {
		racers.Go(func() { results[i] = s.Create(ctx, name, []byte{byte(i)}) })
	}
	racers.Wait()
	var winners []byte
	for i, err := range results {
		if err == nil {
			winners = append(winners, byte(i))
		} else if !errors.Is(err, ErrExists) {
			return err
		}
	}
	if len(winners) != 1 {
		return notExclusive(s, fmt.Sprintf("%d of %d racing creates succeeded", len(winners), len(results)))
	}
	return proveHolds(ctx, s, name, winners)
}

func proveHolds(ctx context.Context, s Store, name string, want []byte) error {
	got, err := ReadAll(ctx, s, name, 64)
	if err == nil && !bytes.Equal(got, want) {
		return notExclusive(s, "a refused create changed an object")
	}
	return err
}

func notExclusive(s Store, evidence string) error {
	return fmt.Errorf("%s %w: %s", s, ErrUnfit, evidence)
}
