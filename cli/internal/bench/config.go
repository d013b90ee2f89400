package bench

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/remudadb/remuda/dataplane/client"
	"github.com/remudadb/remuda/metaraft/view"
)

// Workload is a mix of operations. The letters are YCSB's.
type Workload string

// The workloads.
const (
	A      Workload = "a"      // half reads, half overwrites
	B      Workload = "b"      // 95% reads, 5% overwrites
	C      Workload = "c"      // reads
	F      Workload = "f"      // increments of a counter inside the value
	Insert Workload = "insert" // each key is written once, in order
)

// Distribution says how often each key is drawn.
type Distribution string

// The distributions.
const (
	Zipf    Distribution = "zipf"
	Uniform Distribution = "uniform"
)

const (
	maxKeys     = writeBit  // a step holds an index below that bit
	idLimit     = 1 << 40   // what a key has room for beside its hash tag
	maxSessions = 256       // each has buffers of its own
	maxDuration = time.Hour // each session counts every window
)

// Config describes a run.
type Config struct {
	Workload     Workload
	Distribution Distribution
	// The run uses the keys numbered from FirstKey up to FirstKey+Keys.
	FirstKey, Keys uint64
	ValueSize      int
	Duration       time.Duration
	Sessions       int
	HashTag        bool          // puts every key in one slot
	NoLoad         bool          // an earlier run has loaded the keys
	TTL            time.Duration // of the keys that Insert writes; 0 for none
	// Within, unless nil, confines the timed operations to keys in these slots.
	Within *view.SlotSet
}

// Validate names the flag of the first setting that is out of bounds.
func (c *Config) Validate() error {
	switch {
	case !slices.Contains([]Workload{A, B, C, F, Insert}, c.Workload):
		return fmt.Errorf("--workload %q is not one of a, b, c, f and insert", c.Workload)
	case c.Distribution != Zipf && c.Distribution != Uniform:
		return fmt.Errorf("--dist %q is neither zipf nor uniform", c.Distribution)
	case c.Keys < 1 || c.Keys > maxKeys:
		return fmt.Errorf("--keys must be from 1 to %d", uint64(maxKeys))
	case c.FirstKey > idLimit-c.Keys:
		return fmt.Errorf("--first-key plus --keys must be at most %d", uint64(idLimit))
	case c.ValueSize < counterBytes || c.ValueSize > client.MaxValue:
		return fmt.Errorf("--value-size must be from %d to %d", counterBytes, client.MaxValue)
	case c.Duration <= 0 || c.Duration > maxDuration:
		return fmt.Errorf("--duration must be above 0 and at most %v", maxDuration)
	case c.Sessions < 1 || c.Sessions > maxSessions:
		return fmt.Errorf("--sessions must be from 1 to %d", maxSessions)
	case c.TTL < 0 || c.TTL > 0 && c.Workload != Insert:
		return errors.New("--ttl must be above 0, and goes only with --workload insert")
	}
	return nil
}

// span is a range of key indexes, which count from Config.FirstKey.
type span struct{ from, to uint64 }

// share returns a session's part of the keys.
func (c *Config) share(session int) span {
	i, n := uint64(session), uint64(c.Sessions)
	return span{c.Keys * i / n, c.Keys * (i + 1) / n}
}
