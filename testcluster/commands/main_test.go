// Package commands_test checks how a cluster is started, joined, secured,
// watched and operated, and how its meta nodes stay a group.
package commands_test

import (
	"testing"

	"github.com/remudadb/remuda/testcluster/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }
