package cli

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestBackupAndRestoreSayWhatTheyDid(t *testing.T) {
	from, to, dir := newUser(t), newUser(t), filepath.Join(t.TempDir(), "backup")
	begins := func(got, want string) {
		t.Helper()
		if !strings.HasPrefix(got, want) || strings.Count(got, "\n") != 1 {
			t.Errorf("got %q, want one line that begins with %q", got, want)
		}
	}
	empty := t.TempDir()
	begins(from.ok("backup", empty), "backed up 0 keys (0 B) in ")
	begins(to.ok("restore", empty), "restored 0 keys")

	from.ok("incr", "n", "41")
	begins(from.ok("backup", dir), "backed up 1 key (")
	from.run("backup", dir).wantError(t, exitFailed, "already holds a backup")
	begins(to.ok("restore", "file://"+dir), "restored 1 key (")
	to.want("42\n", "incr", "n")

	to.ok("set", "other", "stays")
	to.run("restore", dir).wantError(t, exitFailed, "--overwrite")
	to.want("42\n", "get", "n")
	to.ok("restore", dir, "--overwrite")
	to.want("n\t41\nother\tstays\n", "scan", "--values")
}

func TestBackupAndRestoreRefuseBadPlaces(t *testing.T) {
	u, absent := newUser(t), filepath.Join(t.TempDir(), "absent")
	for _, command := range []string{"backup", "restore"} {
		u.run(command).wantError(t, exitUsage, command+" URL")
		u.run(command, "").wantError(t, exitUsage, "empty")
		u.run(command, "gs://bucket").wantError(t, exitUsage, "not supported")
		u.run(command, "file://relative/dir").wantError(t, exitUsage, "absolute path")
		u.run(command, u.file("text")).wantError(t, exitFailed, "not a directory")
	}
	for _, url := range []string{absent, "file://" + absent, t.TempDir()} {
		u.run("restore", url).wantError(t, exitFailed, "there is no backup")
	}
	if _, err := os.Stat(absent); err == nil {
		t.Error("restore created the directory")
	}
}

func TestStagesAreShown(t *testing.T) {
	var out strings.Builder
	stageLines(&out, 0)("verifying", 0.999)
	if out.String() != "verifying: 99%\n" {
		t.Errorf("got %q", out.String())
	}
	watch, remove := stageBar(&out)
	watch("verifying", 1)
	watch("restoring", 0.5)
	remove()
}
