// Package tier_test checks clusters on a shared tier: failover, moves by
// reference, clean-up and outages.
package tier_test

import (
	"testing"

	"github.com/remudadb/remuda/testcluster/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }
