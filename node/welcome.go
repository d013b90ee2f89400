package node

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/remudadb/remuda/dataplane"
	"github.com/remudadb/remuda/metaraft"
	"github.com/remudadb/remuda/metaraft/view"
	"github.com/remudadb/remuda/node/internal/guard"
)

// checkWelcome ends a new node that no node to join will talk to, given their maps
// or the errors of asking for them. A member goes on instead, since it may be the
// others that are wrong. So does one of several founders.
func (n *run) checkWelcome(ctx context.Context, maps []*view.Map, unanswered error) {
	if n.lastMap() != nil || n.siblings != nil || n.config.BootstrapExpect > 1 {
		return
	}
	// A silent node proves nothing, and must not hold the join up.
	ctx, cancel := context.WithTimeout(ctx, laterMapTime)
	defer cancel()
	var refusal error
	if joined, ok := unanswered.(interface{ Unwrap() []error }); ok {
		if i := slices.IndexFunc(joined.Unwrap(), denied); i >= 0 {
			refusal = joined.Unwrap()[i]
		}
	}
	for _, address := range metaraft.PeerAddresses(maps...) {
		if address == n.self.PeerAddress {
			continue
		}
		conn, err := n.dialPeer(ctx, guard.Probe, address)
		if err == nil {
			conn.Close()
		}
		if !denied(err) {
			return
		}
		refusal = fmt.Errorf("%s: %w", address, err)
	}
	if refusal != nil {
		n.fail(fmt.Errorf("can't join: %w", refusal))
	}
}

// explainDenial words the refusal of a request for a map for an operator, who has given the node no password to show.
func (n *run) explainDenial(address string, err error) error {
	if !errors.Is(err, dataplane.ErrDenied) {
		return err
	}
	switch {
	case errors.Is(err, dataplane.ErrWrongPassword) && n.config.Security.ClusterSecret != "":
		err = guard.ErrOtherSecret
	case strings.HasSuffix(err.Error(), cleartextAdvice): // The refusal is this node's own, and names its remedy.
	default:
		err = fmt.Errorf("%w: give all nodes the same --cluster-secret-file, --password-file and --tls-ca, and each a --tls-cert or none", err)
	}
	n.complaints.Log("can't fetch a node's map", address, err)
	return fmt.Errorf("%s: %w", address, err)
}
