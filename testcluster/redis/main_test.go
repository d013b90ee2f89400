// Package redis_test checks real Redis clients against a cluster, and imports from
// a real Redis.
package redis_test

import (
	"testing"

	"github.com/remudadb/remuda/testcluster/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }
