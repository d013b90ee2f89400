package client

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/wire"
)

// The limits on keys and values, in bytes.
const (
	MaxKey   = op.MaxKey   // 64 KiB
	MaxValue = op.MaxValue // 16 MiB
)

// These errors say why an operation changed nothing. Test for them with errors.Is.
var (
	ErrNotFound   = errors.New("key not found")
	ErrMismatch   = errors.New("the key does not hold what was expected")
	ErrNotInteger = errors.New("the value is not an integer")
	ErrNotFloat   = errors.New("the value is not a floating-point number")
	ErrOverflow   = errors.New("the result would overflow")
	ErrTooLarge   = errors.New("too large")
	// ErrWrongType says that an operation for strings met a hash, or the reverse.
	ErrWrongType = errors.New("the key holds the wrong type of value")
	// ErrInvalidHash refuses fields that make no hash.
	ErrInvalidHash = errors.New("invalid hash")

	ErrMemoryFull = errors.New("the node's memory is full")
	ErrDiskFull   = errors.New("the node's disk is full")
	ErrStorage    = errors.New("the node's storage failed")
	// ErrUnavailable says that no node took the operation in time. It is safe
	// to issue it again.
	ErrUnavailable = errors.New("unavailable")
	// ErrDenied says that the password or the TLS settings do not suit a node.
	// Trying again will not help.
	ErrDenied = wire.ErrDenied
	// ErrClosed says that the Client or Session has ended.
	ErrClosed = errors.New("closed")
)

// These errors come of crashes and outages. Test for them with errors.Is.
var (
	// ErrResultLost says that the operation did take effect, and only its
	// result is missing. Issuing it again would apply it twice.
	ErrResultLost = errors.New("executed, result lost")
	// ErrOutcomeUnknown says that a write may or may not have taken effect.
	ErrOutcomeUnknown = errors.New("outcome unknown")
	// ErrReplayFailed says that a crash undid a write that had been answered,
	// and that it could not be applied again.
	ErrReplayFailed = errors.New("replay failed")
)

var (
	errKeyTooLarge   = fmt.Errorf("%w: a key may have up to %d bytes", ErrTooLarge, MaxKey)
	errValueTooLarge = fmt.Errorf("%w: a value may have up to %d bytes", ErrTooLarge, MaxValue)
	errOffset        = fmt.Errorf("%w: an offset must be from 0 to %d", ErrTooLarge, maxOffset)
	errGlobTooLarge  = fmt.Errorf("%w: a pattern may have up to %d bytes", ErrTooLarge, wire.MaxGlob)
	errHashTooLarge  = fmt.Errorf("%w: a hash's fields may take up to %d bytes", ErrTooLarge, MaxValue)
	errNoFields      = fmt.Errorf("%w: it has no fields", ErrInvalidHash)
	errFieldTwice    = fmt.Errorf("%w: it has two fields of one name", ErrInvalidHash)

	errWrongSlot  = errors.New("the node places the key in another slot than this client does")
	errInCallback = errors.New("a callback may not call Flush, Sync or Close")
	errNoOwner    = errors.New("no data node owns the slot")
	errRejected   = errors.New("it does not serve the slots that the cluster map gives it")
	errFailedOver = errors.New("it has been failed over, and no other node has taken over yet")
	errSilent     = errors.New("it does not answer")
	errExpired    = errors.New("it no longer knows the session")
	errRolledBack = errors.New("it restarted with commits off, and lost writes")
	errOutOfTurn  = errors.New("it sent a frame that does not fit the state of the connection")
)

// statusErrors has nil for the statuses that report success.
var statusErrors = [...]error{
	op.Lost:         ErrResultLost,
	op.NotFound:     ErrNotFound,
	op.Mismatch:     ErrMismatch,
	op.NotInteger:   ErrNotInteger,
	op.NotFloat:     ErrNotFloat,
	op.Overflow:     ErrOverflow,
	op.TooLarge:     errValueTooLarge,
	op.WrongSlot:    errWrongSlot,
	op.MemoryFull:   ErrMemoryFull,
	op.DiskFull:     ErrDiskFull,
	op.StorageFault: ErrStorage,
	op.WrongType:    ErrWrongType,
}

// because joins one of the exported errors to its cause.
func because(kind, cause error) error { return fmt.Errorf("%w: %w", kind, cause) }

// permanent reports whether a node has said that trying again will not help.
func permanent(err error) bool {
	refusal, ok := errors.AsType[*wire.Error](err)
	return ok && !refusal.Temporary
}

// both is errors.Join on one line.
func both(first, second error) error {
	if first == nil || second == nil {
		return cmp.Or(first, second)
	}
	return fmt.Errorf("%w; %w", first, second)
}
