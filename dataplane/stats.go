package dataplane

import (
	"context"
	"math"

	"github.com/remudadb/remuda/dataplane/internal/store"
	"github.com/remudadb/remuda/metaraft/view"
)

// State is how far a server is from serving data.
type State string

// The states.
const (
	Starting   State = "starting"
	Recovering State = "recovering"
	Serving    State = "serving"
	Failed     State = "failed"
)

// Stats is a server's figures at one moment.
type Stats struct {
	State State `json:"state"`
	// Recovered is the fraction of recovery that is done.
	Recovered float64 `json:"recovered"`
	// Trouble says why writes are refused, or what damage was found, if anything.
	Trouble string `json:"trouble"`
	// Keys counts the slots that the node owns. It includes expired keys until they are reclaimed.
	Keys        int64 `json:"keys"`
	MemoryBytes int64 `json:"memory_bytes"`
	IndexBytes  int64 `json:"index_bytes"`
	DiskBytes   int64 `json:"disk_bytes"`
	// DiskReads, CompactionReads and Checkpoints count from the node's start. The
	// first are of cold records, on the disk or in the tier, and the second of whole pages.
	DiskReads       uint64 `json:"disk_reads"`
	CompactionReads uint64 `json:"compaction_reads"`
	DurableCommit   uint64 `json:"durable_commit"`
	Checkpoints     uint64 `json:"checkpoints"`
	Connections     int    `json:"connections"`
	Sessions        int    `json:"sessions"`
	// These count what migrations and adoptions have brought since the node's start.
	// References are entries that came in place of cold records; the first two include them.
	MigratedKeys           int64 `json:"migrated_keys"`
	MigratedBytes          int64 `json:"migrated_bytes"`
	MigratedReferences     int64 `json:"migrated_references"`
	MigratedReferenceBytes int64 `json:"migrated_reference_bytes"`
	// Migration is nil unless the node takes part in one.
	Migration *MigrationStats `json:"migration,omitempty"`
	// Tier is nil without a shared tier.
	Tier *TierStats `json:"tier,omitempty"`
}

// TierStats counts a node's requests to the shared tier, from its start.
type TierStats struct {
	Puts     uint64 `json:"puts"`
	Gets     uint64 `json:"gets"`
	Lists    uint64 `json:"lists"`
	Deletes  uint64 `json:"deletes"`
	Failures uint64 `json:"failures"`
	BytesOut uint64 `json:"bytes_out"`
	BytesIn  uint64 `json:"bytes_in"`
	// Bytes is what the node's own log, commits and checkpoint take in the tier.
	Bytes int64 `json:"bytes"`
	// Leased says that the node holds a lease, without which it serves nothing.
	Leased bool `json:"leased"`
}

// MigrationStats is a node's part in a migration.
type MigrationStats struct {
	ID view.MigrationID `json:"id"`
	// Role is source, target or heir, and Phase is the paper's name for how far it has come.
	Role  string `json:"role"`
	Phase string `json:"phase"`
	// Progress, from 0 to 1, and the counts are a target's, since its process started.
	Progress float64 `json:"progress"`
	Keys     int64   `json:"keys"`
	Bytes    int64   `json:"bytes"`
	// Pulls counts the entries that were fetched ahead of the stream.
	Pulls int64 `json:"pulls"`
	// Trouble says what holds the migration up, if anything.
	Trouble string `json:"trouble"`
}

// Stats returns the server's figures. It may be called at any time.
func (s *Server) Stats() Stats {
	stats := Stats{State: *s.state.Load(), Recovered: math.Float64frombits(s.recovered.Load())}
	stats.Connections, stats.Sessions = s.sessions.Counts()
	if m := s.migrations.Status(); m != nil {
		stats.Migration = &MigrationStats{m.ID, string(m.Role), string(m.Phase), m.Progress, m.Keys, m.Bytes, m.Pulls, m.Trouble}
	}
	// Without a store, these stay zero.
	_ = s.useStore(context.Background(), func(st *store.Store, _ context.Context) error {
		from := st.Stats()
		stats.Keys, stats.MemoryBytes, stats.IndexBytes = from.Keys, from.MemoryBytes+s.overhead, from.IndexBytes
		stats.DiskBytes, stats.DiskReads, stats.CompactionReads = from.DiskBytes, from.DiskReads, from.CompactionReads
		stats.DurableCommit, stats.Checkpoints = uint64(from.Durable), from.Checkpoints
		stats.MigratedKeys, stats.MigratedBytes = from.Received.Keys, from.Received.Bytes
		stats.MigratedReferences, stats.MigratedReferenceBytes = from.Received.References, from.Received.ReferenceBytes
		if s.tier != nil {
			stats.Tier = s.tierStats(from.TierBytes)
		}
		if from.Trouble != nil {
			stats.Trouble = from.Trouble.Error()
		}
		return nil
	})
	return stats
}
