package harness

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// Failpoints reads the names from the source, so that none is left out: those
// of the shared tier, or else the others. It is for the packages directly below testcluster.
func Failpoints(t *testing.T, ofTier bool) (names []string) {
	hit := regexp.MustCompile(`failpoint\.Hit\("([^"]+)"\)`)
	Must(t, filepath.WalkDir("../../dataplane", func(path string, _ fs.DirEntry, err error) error {
		if filepath.Base(path) == "migrate" {
			return fs.SkipDir // a single node never passes these
		}
		if err != nil || filepath.Ext(path) != ".go" || strings.HasSuffix(path, "_test.go") {
			return err
		}
		source, err := os.ReadFile(path)
		for _, match := range hit.FindAllSubmatch(source, -1) {
			if name := string(match[1]); strings.HasPrefix(name, "tier-") == ofTier {
				names = append(names, name)
			}
		}
		return err
	}))
	if len(names) == 0 {
		t.Fatal("found no failpoints")
	}
	return names
}
