// Package workload has records that count, and clients that keep working on them
// while a test makes faults, so that every total can be checked afterwards.
package workload

import (
	"encoding/binary"
	"fmt"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/remudadb/remuda/dataplane/client"
	"github.com/remudadb/remuda/testcluster/internal/harness"
)

const (
	RecordSize = 4 << 10
	// ManyRecords take a quarter more than the least memory.
	ManyRecords = 40 << 10
)

// Records is what each record's counter should hold. A record's value is its
// counter and then a filling that depends on its number.
type Records []atomic.Int64

// RecordKey returns the key of record i.
func RecordKey(i int) []byte { return fmt.Appendf(nil, "record:%d", i) }

// RecordValue returns what record i holds once it has counted to count.
func RecordValue(i int, count int64) string {
	return string(binary.BigEndian.AppendUint64(nil, uint64(count))) + strings.Repeat(fmt.Sprintf("%08d", i), RecordSize/8-1)
}

// LoadRecords makes n records durable, each with a count of zero.
func LoadRecords(t *testing.T, store *client.Client, n int) Records {
	t.Helper()
	s := store.NewSession(t.Context())
	for i := range n {
		s.Set(RecordKey(i), []byte(RecordValue(i, 0)), 0, nil)
	}
	harness.Must(t, s.Sync())
	harness.Must(t, s.Close())
	return make(Records, n)
}

// Check fails unless the store has exactly these records.
func (r Records) Check(t *testing.T, store *client.Client) {
	t.Helper()
	found := 0
	for item, err := range store.Scan(t.Context(), client.ScanOptions{Match: "record:*", Values: true}) {
		harness.Must(t, err)
		i, err := strconv.Atoi(strings.TrimPrefix(string(item.Key), "record:"))
		if err != nil || i >= len(r) {
			t.Fatalf("%q should not be there", item.Key)
		}
		if want := RecordValue(i, r[i].Load()); string(item.Value) != want {
			t.Fatalf("%s has %d bytes that begin with %.16x, want %.16x", item.Key, len(item.Value), item.Value, want)
		}
		found++
	}
	if found != len(r) {
		t.Fatalf("found %d records, want %d", found, len(r))
	}
}
