// Package migration_test checks that slots move whole and once, through crashes,
// partitions and cancellation in every phase.
package migration_test

import (
	"testing"

	"github.com/remudadb/remuda/testcluster/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }
