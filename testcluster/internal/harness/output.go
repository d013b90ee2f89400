package harness

import "sync"

const (
	// maxOutputBytes bounds what is kept of one stream; the oldest bytes go first.
	maxOutputBytes = 64 << 20
	// shownBytes is how much of a log a failed test shows.
	shownBytes = 8 << 10
)

// output gathers a stream that is read while it is written.
type output struct {
	mu   sync.Mutex
	data []byte
}

func (o *output) Write(data []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.data = append(o.data, data...)
	o.data = o.data[max(0, len(o.data)-maxOutputBytes):]
	return len(data), nil
}

func (o *output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return string(o.data)
}

func (o *output) tail() string {
	text := o.String()
	return text[max(0, len(text)-shownBytes):]
}
