package harness

import (
	"testing"
	"time"
)

// Patience bounds every wait of this package. It is long because only a failing
// test runs it out.
const Patience = 2 * time.Minute

// Eventually polls until holds is true, and fails the test if that takes longer
// than Patience. what completes "waiting for".
func Eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	deadline := time.Now().Add(Patience)
	for pause := time.Millisecond; !holds(); pause = min(2*pause, 20*time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s after %v", what, Patience)
		}
		time.Sleep(pause)
	}
}

func isClosed(done <-chan struct{}) bool {
	select {
	case <-done:
		return true
	default:
		return false
	}
}
