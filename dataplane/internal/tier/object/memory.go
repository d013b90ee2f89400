package object

import (
	"bytes"
	"context"
	"maps"
	"strings"
	"sync"
	"sync/atomic"
)

// Memory is a Store for tests. It never retries.
type Memory struct {
	counters

	mu      sync.Mutex
	objects map[string][]byte // the bytes never change, so clones share them
	hook    func(op, name string, done bool) error
}

// NewMemory returns an empty store.
func NewMemory() *Memory { return &Memory{objects: map[string][]byte{}} }

// SetHook has hook called before and after each call, with no lock held. The op
// is "create", "read", "list" (of the prefix name) or
// "delete". An error fails the call; when done, the call has taken effect, as
// if its reply were lost. Nil removes the hook.
func (m *Memory) SetHook(hook func(op, name string, done bool) error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.hook = hook
}

// Clone returns a store with the same objects, no hook and zero counts.
func (m *Memory) Clone() *Memory {
	m.mu.Lock()
	defer m.mu.Unlock()
	return &Memory{objects: maps.Clone(m.objects)}
}

// Replace puts other bytes under a name, as damage would.
func (m *Memory) Replace(name string, data []byte) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.objects[name] = bytes.Clone(data)
}

func (m *Memory) Create(ctx context.Context, name string, chunks ...[]byte) error {
	if err := checkName(name); err != nil {
		return failure("create", name, m, err)
	}
	data := bytes.Join(chunks, nil)
	return m.call(ctx, "create", name, &m.puts, func() error {
		m.bytesOut.Add(uint64(len(data)))
		if old, ok := m.objects[name]; ok && !bytes.Equal(old, data) {
			return ErrExists
		}
		m.objects[name] = data
		return nil
	})
}

func (m *Memory) Read(ctx context.Context, name string, offset int64, into []byte) (int, error) {
	if err := checkRange(name, offset); err != nil {
		return 0, failure("read", name, m, err)
	}
	n := 0
	err := m.call(ctx, "read", name, &m.gets, func() error {
		data, ok := m.objects[name]
		if !ok {
			return ErrNotFound
		}
		n = copy(into, data[min(offset, int64(len(data))):])
		m.bytesIn.Add(uint64(n))
		return nil
	})
	if err != nil {
		return 0, err
	}
	return n, nil
}

func (m *Memory) List(ctx context.Context, prefix string) ([]Info, error) {
	if err := checkPrefix(prefix); err != nil {
		return nil, failure("list", prefix, m, err)
	}
	var objects []Info
	err := m.call(ctx, "list", prefix, &m.lists, func() error {
		for name, data := range m.objects {
			if strings.HasPrefix(name, prefix) {
				objects = append(objects, Info{Name: name, Size: int64(len(data))})
			}
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	sortByName(objects)
	return objects, nil
}

func (m *Memory) Delete(ctx context.Context, name string) error {
	if err := checkName(name); err != nil {
		return failure("delete", name, m, err)
	}
	return m.call(ctx, "delete", name, &m.deletes, func() error { delete(m.objects, name); return nil })
}

func (m *Memory) String() string { return "memory:" }

// call runs act under the lock, between the hook's two calls.
func (m *Memory) call(ctx context.Context, op, name string, requests *atomic.Uint64, act func() error) error {
	if err := ctx.Err(); err != nil {
		return failure(op, name, m, err)
	}
	requests.Add(1)
	err := m.runHook(op, name, false)
	if err == nil {
		m.mu.Lock()
		err = act()
		m.mu.Unlock()
		if lost := m.runHook(op, name, true); lost != nil {
			err = lost
		}
	}
	m.outcome(err)
	return failure(op, name, m, err)
}

func (m *Memory) runHook(op, name string, done bool) error {
	m.mu.Lock()
	hook := m.hook
	m.mu.Unlock()
	if hook == nil {
		return nil
	}
	return hook(op, name, done)
}
