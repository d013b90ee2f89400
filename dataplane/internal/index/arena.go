package index

import (
	"github.com/remudadb/remuda/dataplane/internal/mem"
	"github.com/remudadb/remuda/dataplane/internal/op"
)

// arena hands out segments from frames, one after the other. Tables grow at
// much the same time, so a freed segment's size is seldom wanted again; instead
// of reusing holes, Tidy moves what is left in the emptiest frame, and frees it.
// Sizes are in cache lines. The index's mutex guards it.
type arena struct {
	region     *mem.Region
	frameLines int
	limit      int // frames

	frames   []arenaFrame
	spare    []int // frames that were given back
	current  int   // the frame being filled, or -1
	held     int   // frames that are resident
	retiring int   // of those, how many wait for an epoch to be given back
	live     int
}

type arenaFrame struct{ used, live int }

func newArena(region *mem.Region, frameSize int, limit int64) arena {
	return arena{region: region, frameLines: frameSize / mem.LineSize, limit: int(limit) / frameSize, current: -1}
}

// plentiful reports whether time is worth more than memory.
func (a *arena) plentiful() bool { return a.held < a.limit/4 }

// tolerance says which part of the memory may be holes: one in so many.
func (a *arena) tolerance() int {
	switch {
	case a.held >= a.limit-1:
		return 24
	case a.plentiful():
		// Left alone for a while, most frames empty by themselves.
		return 3
	}
	return 8
}

func (a *arena) wasteful() bool {
	return (a.held-a.retiring-2)*a.frameLines > a.live+a.live/a.tolerance()
}

// SetLimit changes how many bytes the index may take.
func (x *Index) SetLimit(limit int64) {
	x.mu.Lock()
	defer x.mu.Unlock()
	x.arena.limit = int(limit) / x.config.FrameSize
}

// Bytes returns the memory that the index holds.
func (x *Index) Bytes() int64 {
	x.mu.Lock()
	defer x.mu.Unlock()
	return int64(x.arena.held * x.config.FrameSize)
}

// allocate returns a zeroed segment. The caller holds x.mu.
func (x *Index) allocate(first op.Position, size int, depth uint, force bool) (segment, Growth) {
	a, lines := &x.arena, size+1
	if a.current < 0 || a.frames[a.current].used+lines > a.frameLines {
		if a.held >= a.limit && !force {
			if _, worthwhile := a.emptiest(); worthwhile || a.retiring > 0 {
				return noTable, NeedsTidying
			}
			return noTable, Full
		}
		if last := len(a.spare) - 1; last >= 0 {
			a.current, a.spare = a.spare[last], a.spare[:last]
		} else {
			a.current, a.frames = len(a.frames), append(a.frames, arenaFrame{})
		}
		a.held++
		x.config.Budget.Charge(x.config.FrameSize)
		if a.wasteful() {
			x.Untidy.Ring()
		}
	}
	f := &a.frames[a.current]
	s := newSegment(a.current*a.frameLines+f.used+1, size, depth)
	f.used, f.live, a.live = f.used+lines, f.live+lines, a.live+lines
	x.header(s).first, x.header(s).self = first, s
	return s, Grown
}

func (x *Index) free(s segment) {
	x.mu.Lock()
	defer x.mu.Unlock()
	x.arena.frames[s.first()/x.arena.frameLines].live -= s.size() + 1
	x.arena.live -= s.size() + 1
}

// emptiest returns the filled frame with the least in it, and whether moving
// that would gain anything.
func (a *arena) emptiest() (frame int, worthwhile bool) {
	frame = -1
	for i, f := range a.frames {
		if f.used > 0 && i != a.current && (frame < 0 || f.live < a.frames[frame].live) {
			frame = i
		}
	}
	if frame < 0 {
		return frame, false
	}
	f := a.frames[frame]
	return frame, f.live == 0 || a.wasteful() && f.live < f.used-f.used/(2*a.tolerance())
}

// Tidy empties one frame if memory is being wasted, and reports whether there
// may be more to do. One goroutine calls it. Memory returns over an epoch cut.
func (x *Index) Tidy() bool {
	a := &x.arena
	x.mu.Lock()
	frame, worthwhile := a.emptiest()
	if !worthwhile {
		x.mu.Unlock()
		return false
	}
	start, used := frame*a.frameLines, a.frames[frame].used
	x.mu.Unlock()

	for line := start; line < start+used; {
		h := x.header(newSegment(line+1, 0, 0))
		if x.segmentOf(h.first) == h.self {
			x.rebuild(h.self, plan{tidying: true})
		}
		line += h.self.size() + 1
	}

	x.mu.Lock()
	// A segment that is still being built keeps the frame, until the next call.
	empty := a.frames[frame].live == 0
	if empty {
		a.frames[frame].used = 0
		a.retiring++
	}
	x.mu.Unlock()
	if empty {
		x.config.Epochs.Trigger(func() { x.giveBack(frame) })
	}
	return true
}

func (x *Index) giveBack(frame int) {
	a := &x.arena
	a.region.Release(frame*x.config.FrameSize, x.config.FrameSize)
	x.config.Budget.Charge(-x.config.FrameSize)
	x.mu.Lock()
	defer x.mu.Unlock()
	a.spare, a.held, a.retiring = append(a.spare, frame), a.held-1, a.retiring-1
}

// Shrink rebuilds p's segment if it is mostly empty, and returns the position after it.
func (x *Index) Shrink(p op.Position) op.Position {
	if s := x.segmentOf(p); s.size() >= 4 && roomy(x.header(s).entries()) <= s.size()/4 {
		x.rebuild(s, plan{tidying: true})
		x.Untidy.Ring()
	}
	return x.ExtentAt(p).End
}
