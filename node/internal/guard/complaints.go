package guard

import (
	"sync"
	"time"

	"github.com/rs/zerolog"
)

const (
	// A complaint is logged once per complaintInterval, and at most maxComplaints different ones.
	complaintInterval = 10 * time.Second
	maxComplaints     = 16
)

// Complaints logs refusals, at a rate that strangers can't raise.
type Complaints struct {
	Logger zerolog.Logger

	mu     sync.Mutex
	since  time.Time
	logged map[[2]string]bool
}

// Log logs what happened with the other end at address, unless the like has just been logged.
func (c *Complaints) Log(what, address string, cause error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if time.Since(c.since) >= complaintInterval {
		c.since, c.logged = time.Now(), map[[2]string]bool{}
	}
	// A TLS error may quote a stranger's bytes at any length.
	const maxReason = 400
	reason := cause.Error()
	reason = reason[:min(len(reason), maxReason)]
	if key := [2]string{what, reason}; !c.logged[key] && len(c.logged) < maxComplaints {
		c.logged[key] = true
		c.Logger.Warn().Str("address", address).Str("error", reason).Msg(what)
	}
}
