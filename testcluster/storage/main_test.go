// Package storage_test checks that what a node stores outlasts crashes, damage, a
// full disk and new releases, and that it gets in and out by file and by backup.
package storage_test

import (
	"testing"

	"github.com/remudadb/remuda/testcluster/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }
