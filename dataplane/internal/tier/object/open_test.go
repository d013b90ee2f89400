package object

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestOpenNamesWhatIsWrong(t *testing.T) {
	dir := t.TempDir()
	must(t, os.WriteFile(filepath.Join(dir, "file"), nil, 0o600))
	for url, want := range map[string]string{
		"":                           "empty",
		"gs://bucket":                `"gs" is not supported`,
		"file://relative/dir":        "absolute path",
		"s3://":                      "no bucket",
		"s3:/bucket":                 "no bucket",
		"s3://127.0.0.1:9/bucket":    "no port",
		"s3://key:hush/hush@bucket":  "cannot hold credentials",
		"s3://bucket?secret=hush":    `"secret" is unknown`,
		"s3://bucket?endpoint=host":  "endpoint must look like",
		"s3://bucket/a/../b":         "not a clean path",
		filepath.Join(dir, "a", "b"): "parent directory",
		filepath.Join(dir, "file"):   "not a directory",
	} {
		_, err := Open(t.Context(), url)
		wantError(t, err, want)
		if strings.Contains(err.Error(), "hush") {
			t.Errorf("a secret shows in: %v", err)
		}
	}
}
