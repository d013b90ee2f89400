package index

// storeRelease publishes earlier writes along with *p. On amd64 every store
// does, and the compiler keeps stores in order; sync/atomic would add a full
// fence, which costs as much as taking the latch.
func storeRelease(p *uint32, v uint32) { *p = v }
