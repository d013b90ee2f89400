package redis_test

import (
	"testing"

	"github.com/remudadb/remuda/dataplane/client"
	"github.com/remudadb/remuda/testcluster/internal/harness"
)

// The exit codes of a command that fails, and of wrong usage.
const exitFailed, exitUsage = 1, 2

// user runs commands against one cluster, with env added to their variables.
type user struct {
	t       *testing.T
	cluster *harness.Cluster
	env     []string
}

func newUser(t *testing.T) user {
	return user{t: t, cluster: harness.New(t, harness.Options{InProcess: true})}
}

func (u user) run(args ...string) harness.Result {
	u.t.Helper()
	command := u.cluster.Command(args...)
	command.Env = append(command.Env, u.env...)
	return command.Start(u.t).Wait()
}

// ok returns the output of a command that must succeed.
func (u user) ok(args ...string) string {
	u.t.Helper()
	return harness.Succeeds(u.t, u.run(args...))
}

// want compares lines in any order, as scans have none.
func (u user) want(want string, args ...string) {
	u.t.Helper()
	if got := u.ok(args...); !harness.SameLines(got, want) {
		u.t.Errorf("%q: got %.500q, want %.500q", args, got, want)
	}
}

// wantError returns the one line that a command must fail with, having printed no result.
func (u user) wantError(code int, part string, args ...string) string {
	u.t.Helper()
	got := u.run(args...)
	if harness.Fails(u.t, got, code, part); got.Stdout != "" {
		u.t.Errorf("%q printed %q", args, got.Stdout)
	}
	return got.Stderr
}

func (u user) items() map[string]client.Item {
	u.t.Helper()
	store, err := client.Dial(u.t.Context(), []string{u.cluster.Addr()})
	if err != nil {
		u.t.Fatal(err)
	}
	defer store.Close()
	items := map[string]client.Item{}
	for item, err := range store.Scan(u.t.Context(), client.ScanOptions{Values: true}) {
		if err != nil {
			u.t.Fatal(err)
		}
		items[string(item.Key)] = item
	}
	return items
}
