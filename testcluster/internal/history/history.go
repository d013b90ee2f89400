// Package history records what concurrent clients ask of a store and what they
// are told, and checks with porcupine that the record is linearizable.
package history

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/anishathalye/porcupine"
)

// checkTime bounds the search of one key's history, which is exponential at
// worst: each Unknown result can double it.
const checkTime = 2 * time.Minute

// History is a record of operations. The zero value is empty, and it is safe
// for concurrent use. Every key starts out absent.
type History struct {
	mu sync.Mutex
	// clock ticks at each call and each return, which orders them exactly.
	clock int64
	byKey map[string][]*porcupine.Operation
}

// Begin records a call; do so before sending it. Pass the function that it
// returns the result, once that has come. Until then the result is Unknown.
func (h *History) Begin(op Op) (end func(Result)) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.clock++
	record := &porcupine.Operation{Input: op, Call: h.clock, Output: Result{Outcome: Unknown}, Return: math.MaxInt64}
	if h.byKey == nil {
		h.byKey = map[string][]*porcupine.Operation{}
	}
	h.byKey[op.Key] = append(h.byKey[op.Key], record)
	return func(result Result) {
		h.mu.Lock()
		defer h.mu.Unlock()
		// An operation of unknown outcome never returns: it may take effect at any
		// later time, and taking effect last of all is the same as never.
		if result.Outcome != Unknown {
			h.clock++
			record.Output, record.Return = result, h.clock
		}
	}
}

// Check returns nil if the history is linearizable. If not, or if the search
// takes too long to tell, the error names the key and lists its operations.
func (h *History) Check() error {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, key := range slices.Sorted(maps.Keys(h.byKey)) {
		var records []porcupine.Operation
		for _, record := range h.byKey[key] {
			// A read that nobody heard constrains nothing, and would only slow the search.
			if record.Input.(Op).Kind != Get || record.Return != math.MaxInt64 {
				records = append(records, *record)
			}
		}
		switch verdict, info := porcupine.CheckOperationsVerbose(model, records, checkTime); verdict {
		case porcupine.Illegal:
			return fmt.Errorf("the history of key %q is not linearizable:%s", key, excerpt(records, info))
		case porcupine.Unknown:
			return fmt.Errorf("the %d operations on key %q could not be checked in %v: use more keys", len(records), key, checkTime)
		}
	}
	return nil
}

// excerpt lists the operations around the point where the search got stuck.
func excerpt(records []porcupine.Operation, info porcupine.LinearizationInfo) string {
	const around = 20
	stuck := 0
	for _, prefix := range slices.Concat(info.PartialLinearizations()...) {
		stuck = max(stuck, len(prefix))
	}
	var text strings.Builder
	for _, record := range records[max(0, stuck-around):min(len(records), stuck+around)] {
		returned := ""
		if record.Return != math.MaxInt64 {
			returned = fmt.Sprint(record.Return)
		}
		fmt.Fprintf(&text, "\n  [%d, %s] %v: %v", record.Call, cmp.Or(returned, "never"), record.Input, record.Output)
	}
	return text.String()
}
