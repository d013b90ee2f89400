package node

import (
	"errors"
	"fmt"

	"github.com/remudadb/remuda/metaraft"
	"github.com/remudadb/remuda/metaraft/view"
)

func (n *run) applicant() metaraft.Applicant {
	stored := n.dir.membership()
	applicant := metaraft.Applicant{Node: n.self, Cluster: stored.Cluster(), Tier: stored.Tier}
	applicant.Node.CommitsOff = n.self.Role == view.Data && n.config.Data.CommitInterval == 0
	if applicant.Node.Shared = stored.Shared; !stored.Shared && n.tier != nil {
		// A node without a store has nothing to upload first.
		applicant.Tier, applicant.Node.Shared = n.tier.ID(), !stored.HasStore && isEmpty(n.dir.file(storeName))
	}
	return applicant
}

// register joins the cluster, or tells it the node's present addresses and tier.
func (n *run) register(applicant metaraft.Applicant) error {
	admission, err := n.meta().Register(n.life, applicant)
	// A node whose only copy may be on its disk is never erased.
	if refusal, ok := errors.AsType[*metaraft.RefusedError](err); ok && refusal.NotMember && (applicant.Node.Shared || n.dir.membership().Tier != "") {
		return errFailedOver
	}
	if err != nil {
		return err
	}
	if err := n.accept(applicant, admission); err != nil {
		return err
	}
	n.adopt(admission.Map)
	return nil
}

// accept stores a first admission, and what the meta nodes now know of the node's
// tier. A later admission must agree with the first, since the store is built on
// the seed and the log id. Only in a shared tier does a node get another log.
func (n *run) accept(applicant metaraft.Applicant, admission *metaraft.Admission) error {
	if err := n.dismissal(admission.Map); err != nil {
		return err
	}
	stored, log := n.dir.membership(), admission.Logs[n.self.ID]
	if stored.Map != nil && (stored.Seed != admission.Seed || stored.Log != log && !admission.Map.Node(n.self.ID).Shared) {
		return fmt.Errorf("%s disagrees with the meta nodes on the hash seed or the log id", n.dir.file(identityName))
	}
	err := n.dir.update(func(m *metaraft.Membership) {
		if m.Tier, m.Shared = applicant.Tier, applicant.Node.Shared; m.Map == nil {
			m.Seed, m.Log, m.Map = admission.Seed, log, admission.Map
		}
	})
	if err == nil {
		n.dir.dropFormer()
	}
	return err
}
