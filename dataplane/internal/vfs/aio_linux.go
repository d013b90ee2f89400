package vfs

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	queueDepth = 256

	commandRead   = 0 // IOCB_CMD_PREAD
	signalEventFD = 1 // IOCB_FLAG_RESFD

	// notSubmitted is a result that is neither a length nor a negated errno.
	notSubmitted = -1 << 63
)

// errNotSubmitted says that the kernel did not take a read, so pread must do it.
var errNotSubmitted = errors.New("read not submitted")

// controlBlock is the kernel's struct iocb.
type controlBlock struct {
	data    uint64 // returned in the completion: the index of the request
	_       [2]uint32
	command uint16
	_       int16
	fd      uint32
	address uint64
	length  uint64
	offset  int64
	_       uint64
	flags   uint32
	eventFD uint32
}

// completion is the kernel's struct io_event.
type completion struct {
	data   uint64
	_      uint64
	result int64
	_      int64
}

type request struct {
	block controlBlock
	// buffer makes the memory escape to the heap, where it does not move, and
	// keeps it alive while only the kernel knows its address.
	buffer []byte
	result chan int64
}

// readQueue reads through Linux's native AIO, so that a waiting read costs a
// parked goroutine instead of a thread. io_uring would do too, but container
// runtimes commonly forbid it.
//
// Most of the cost of a read is telling the device, once per io_submit. So the
// reader that finds no batch open starts one, yields to let every runnable
// reader join, and submits for all. One goroutine hands out the completions.
type readQueue struct {
	context  uintptr
	signal   *os.File // an eventfd, so that Go's poller waits for completions
	requests [queueDepth]request
	free     chan *request // bounds the reads in flight to what the context holds

	mu    sync.Mutex
	batch []*controlBlock
}

// sharedQueue returns the process's queue, or nil where AIO is unavailable.
var sharedQueue = sync.OnceValue(func() *readQueue {
	fd, err := unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK)
	if err != nil {
		return nil
	}
	q := &readQueue{
		signal: os.NewFile(uintptr(fd), "aio completions"),
		free:   make(chan *request, queueDepth),
		batch:  make([]*controlBlock, 0, queueDepth),
	}
	if _, _, errno := unix.Syscall(unix.SYS_IO_SETUP, queueDepth, uintptr(unsafe.Pointer(&q.context)), 0); errno != 0 {
		q.signal.Close()
		return nil
	}
	for i := range q.requests {
		r := &q.requests[i]
		r.block = controlBlock{data: uint64(i), command: commandRead, flags: signalEventFD, eventFD: uint32(fd)}
		r.result = make(chan int64, 1)
		q.free <- r
	}
	go q.deliver()
	return q
})

// read is pread. The caller keeps fd open until it returns.
func (q *readQueue) read(fd int, p []byte, offset int64) (int, error) {
	r := <-q.free
	r.buffer = p
	r.block.fd = uint32(fd)
	r.block.address = uint64(uintptr(unsafe.Pointer(unsafe.SliceData(p))))
	r.block.length = uint64(len(p))
	r.block.offset = offset

	q.mu.Lock()
	q.batch = append(q.batch, &r.block)
	first := len(q.batch) == 1
	q.mu.Unlock()
	if first {
		runtime.Gosched()
		q.submit()
	}

	result := <-r.result
	r.buffer = nil
	q.free <- r
	switch {
	case result == notSubmitted:
		return 0, errNotSubmitted
	case result < 0:
		return 0, unix.Errno(-result)
	}
	return int(result), nil
}

// submit closes the open batch and gives it to the kernel.
func (q *readQueue) submit() {
	var space [queueDepth]*controlBlock
	q.mu.Lock()
	blocks := space[:copy(space[:], q.batch)]
	q.batch = q.batch[:0]
	q.mu.Unlock()

	for len(blocks) > 0 {
		// Not a raw call: io_submit can wait for a file's lock or its extent map.
		n, _, errno := unix.Syscall(unix.SYS_IO_SUBMIT, q.context, uintptr(len(blocks)), uintptr(unsafe.Pointer(&blocks[0])))
		if errno != 0 || n == 0 {
			// The failure concerns the first block alone.
			q.requests[blocks[0].data].result <- notSubmitted
			n = 1
		}
		blocks = blocks[n:]
	}
}

// deliver wakes the readers whose reads are done, for the life of the process.
// It cannot fail a read instead of panicking: the kernel may still write to its buffer.
func (q *readQueue) deliver() {
	var (
		counter     [8]byte
		completions [queueDepth]completion
		noWait      unix.Timespec
	)
	for {
		// The kernel signals after it queues a completion, and one call collects
		// all that can be in flight, so none is left behind without a signal.
		if _, err := q.signal.Read(counter[:]); err != nil {
			panic(fmt.Errorf("vfs: waiting for reads: %w", err))
		}
		n, errno := uintptr(0), unix.EINTR
		for errno == unix.EINTR {
			n, _, errno = unix.RawSyscall6(unix.SYS_IO_GETEVENTS, q.context, 0, queueDepth,
				uintptr(unsafe.Pointer(&completions)), uintptr(unsafe.Pointer(&noWait)), 0)
		}
		if errno != 0 {
			panic(fmt.Errorf("vfs: io_getevents: %w", errno))
		}
		for _, c := range completions[:n] {
			q.requests[c.data].result <- c.result
		}
	}
}
