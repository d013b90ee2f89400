package migration_test

import (
	"testing"
	"time"

	"github.com/remudadb/remuda/testcluster/internal/harness"
	"github.com/remudadb/remuda/testcluster/internal/moving"
)

// migrating is a moving cluster of two data nodes, whose migrations can be held in any phase.
type migrating struct{ *moving.Cluster }

func newMigrating(t *testing.T, options harness.Options, records int) migrating {
	// A commit by the clock would hide one that a migration has left out.
	options.DataNodes, options.CommitInterval = 2, time.Minute
	return migrating{moving.New(t, options, records)}
}
