// Package wake has the two ways in which a data node's goroutines wake each other.
package wake

import (
	"context"
	"sync"
	"sync/atomic"
	"time"
)

// Bell wakes one goroutine. Rings that come before it listens count as one.
type Bell chan struct{}

// NewBell returns a bell that has not rung.
func NewBell() Bell { return make(Bell, 1) }

// Ring never blocks.
func (b Bell) Ring() {
	select {
	case b <- struct{}{}:
	default:
	}
}

// Signal wakes all its waiters. To miss no broadcast, take a Mark, then test
// the condition, then wait for what comes After the mark. The zero value works.
type Signal struct {
	count   atomic.Uint64
	waiting atomic.Bool
	mu      sync.Mutex
	next    chan struct{}
}

// Mark is a point in a Signal's broadcasts.
type Mark uint64

var closed = func() chan struct{} {
	c := make(chan struct{})
	close(c)
	return c
}()

// Mark returns the present point.
func (s *Signal) Mark() Mark { return Mark(s.count.Load()) }

// After returns a channel that is closed once there is a broadcast after mark.
func (s *Signal) After(mark Mark) <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.waiting.Store(true)
	if s.Mark() != mark {
		return closed
	}
	if s.next == nil {
		s.next = make(chan struct{})
	}
	return s.next
}

// Wait blocks until there is a broadcast after mark, or ctx ends.
func (s *Signal) Wait(ctx context.Context, mark Mark) error {
	select {
	case <-s.After(mark):
		return context.Cause(ctx)
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// Until blocks until done reports true, testing it after each broadcast.
func (s *Signal) Until(ctx context.Context, done func() bool) error {
	for mark := s.Mark(); !done(); mark = s.Mark() {
		if err := s.Wait(ctx, mark); err != nil {
			return err
		}
	}
	return nil
}

// Broadcast wakes all waiters. It takes no lock when there are none.
func (s *Signal) Broadcast() {
	s.count.Add(1)
	if !s.waiting.Load() {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.waiting.Store(false)
	if s.next != nil {
		close(s.next)
		s.next = nil
	}
}

// Sleep waits for a duration, or else returns why ctx has ended.
func Sleep(ctx context.Context, d time.Duration) error {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-ctx.Done():
	}
	return context.Cause(ctx)
}
