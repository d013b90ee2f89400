package s3test

import (
	"errors"
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
)

// binary returns the path of versitygw: the one installed, or else the one that
// the repository pins, which Go builds once and then keeps in its cache.
var binary = sync.OnceValues(func() (string, error) {
	if path, err := exec.LookPath("versitygw"); err == nil {
		return path, nil
	}
	module, err := runGo("", "env", "GOMOD")
	if err != nil {
		return "", err
	}
	return runGo(filepath.Dir(module), "tool", "-modfile=.tools/s3.mod", "-n", "versitygw")
})

func runGo(dir string, args ...string) (string, error) {
	command := exec.Command("go", args...)
	command.Dir = dir
	out, err := command.Output()
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		err = fmt.Errorf("go %s: %w: %s", strings.Join(args, " "), err, exit.Stderr)
	}
	return strings.TrimSpace(string(out)), err
}
