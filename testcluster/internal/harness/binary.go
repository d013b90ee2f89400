package harness

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
)

const module = "github.com/remudadb/remuda"

// buildDir holds the binary while Main runs.
var buildDir string

// Main runs a package's tests, and then removes the binary that they built.
// Call it from TestMain.
func Main(m *testing.M) {
	var err error
	if buildDir, err = os.MkdirTemp("", "remuda-testcluster-"); err != nil {
		panic(err)
	}
	defer os.RemoveAll(buildDir)
	m.Run()
}

// Binary returns the path of remuda with failpoints, from one build for all test packages.
func Binary(t testing.TB) string {
	t.Helper()
	path, err := build()
	if err != nil {
		t.Fatal(err)
	}
	return path
}

var build = sync.OnceValues(func() (string, error) {
	if buildDir == "" {
		return "", errors.New("call harness.Main from the package's TestMain")
	}
	path := filepath.Join(buildDir, "remuda")
	// Unlike go build, go run keeps what it links in the build cache. This "runs" cp BINARY path.
	if output, err := exec.Command("go", "run", "-tags", "failpoints", "-exec", "cp", module, path).CombinedOutput(); err != nil {
		return "", fmt.Errorf("build remuda: %w\n%s", err, output)
	}
	return path, listSources()
})

// listSources lists the directory of each package of the binary. The go command
// notes what a test opens, so no cached pass outlives a change to the binary.
func listSources() error {
	const ownDirs = "{{if and .Module .Module.Main}}{{.Dir}}\n{{end}}"
	dirs, err := exec.Command("go", "list", "-tags", "failpoints", "-deps", "-f", ownDirs, module).Output()
	for dir := range strings.Lines(string(dirs)) {
		if dir = strings.TrimSpace(dir); dir != "" && err == nil {
			_, err = os.ReadDir(dir)
		}
	}
	return err
}
