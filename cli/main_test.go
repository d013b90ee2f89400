package cli

import (
	"testing"

	"github.com/remudadb/remuda/testcluster"
)

func TestMain(m *testing.M) { testcluster.Main(m) }
