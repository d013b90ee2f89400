package harness

import (
	"testing"

	"github.com/remudadb/remuda/dataplane/client"
	"github.com/remudadb/remuda/node"
)

// DialPatiently returns a client that retries for as long as [Patience], and ends with the test.
func DialPatiently(t *testing.T, addr string, options ...client.Option) *client.Client {
	t.Helper()
	store, err := client.Dial(t.Context(), []string{addr}, append(options, client.WithRetryTimeout(Patience))...)
	Must(t, err)
	t.Cleanup(func() { _ = store.Close() }) // The node may be gone by now.
	return store
}

// ReportOf returns what n says of itself.
func ReportOf(t *testing.T, n *Node) node.Report {
	t.Helper()
	status, err := n.Status()
	Must(t, err)
	for _, report := range status.Nodes {
		if report.Name == n.Config.Name {
			return report
		}
	}
	t.Fatalf("%s is not in %+v", n.Config.Name, status)
	return node.Report{}
}
