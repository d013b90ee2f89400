package metaraft

import (
	"slices"
	"sync"

	"github.com/remudadb/remuda/metaraft/view"
)

// route is the order in which a client tries the members: the leader first, and
// those that have failed last. It holds at most maxContacts addresses.
type route struct {
	mu        sync.Mutex
	addresses []string
}

func (r *route) order() []string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.addresses)
}

// answered puts first the member that has answered, behind the leader that it
// names, if it does.
func (r *route) answered(address, leader string) {
	if view.ValidateAddress(leader) != nil {
		leader = ""
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.set(appendNew(appendNew(nil, leader, address), r.addresses...))
}

func (r *route) failed(address string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if i := slices.Index(r.addresses, address); i >= 0 {
		r.addresses = append(slices.Delete(r.addresses, i, i+1), address)
	}
}

// located replaces the addresses, unless there are none.
func (r *route) located(addresses []string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(addresses) > 0 {
		r.set(slices.Clone(addresses))
	}
}

func (r *route) set(addresses []string) { r.addresses = addresses[:min(len(addresses), maxContacts)] }
