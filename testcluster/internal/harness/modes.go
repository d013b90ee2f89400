package harness

import (
	"testing"
	"time"
)

// InBothAckModes runs test twice in parallel, with the options of each --ack.
func InBothAckModes(t *testing.T, test func(*testing.T, Options)) {
	for name, options := range map[string]Options{"memory": {CommitInterval: 10 * time.Millisecond}, "durable": {AckDurable: true}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, options)
		})
	}
}
