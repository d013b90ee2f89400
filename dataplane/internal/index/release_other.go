//go:build !amd64

package index

import "sync/atomic"

// storeRelease publishes earlier writes along with *p.
func storeRelease(p *uint32, v uint32) { atomic.StoreUint32(p, v) }
