package ablation

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/metaraft/view"
)

func TestOwnsAgreesWithTheSet(t *testing.T) {
	for _, text := range []string{"", "0-16383", "0,2,4-9,100-8000,8002-16000"} {
		owned := new(view.SlotSet)
		if err := owned.UnmarshalText([]byte(text)); err != nil {
			t.Fatal(err)
		}
		for i := range 100_000 {
			key := fmt.Append(nil, i)
			if got := Owns(owned, []op.Op{{Key: key}}); got != owned.Has(view.SlotOf(key)) {
				t.Fatalf("slots %q, slot %d: got %v", text, view.SlotOf(key), got)
			}
		}
	}
}

func TestOnlyATaggedBuildHeedsTheFiles(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("REMUDA_ABLATIONS", dir)
	if err := os.WriteFile(filepath.Join(dir, "key-check"), nil, 0o600); err != nil {
		t.Fatal(err)
	}
	if ChecksKeys() != built || SkipsSampling() {
		t.Errorf("ChecksKeys is %v and SkipsSampling %v", ChecksKeys(), SkipsSampling())
	}
}
