package view

import (
	"slices"
	"time"
)

// LeaseTime is how long a node on a shared tier may serve after it asked for a
// renewal that was granted. Whoever takes its slots over waits longer than that.
const LeaseTime = 3 * time.Second

// TierID tells shared tiers apart, however nodes reach them.
type TierID string

// Offset is a place in a log.
type Offset uint64

// EndOfLog lies after every record of a log.
const EndOfLog Offset = 1<<48 - 8

// ScratchLog is given to no node. A node recovers a failed one's records into it.
const ScratchLog LogID = 1<<16 - 1

// LogState says whether a log's node may still write it.
type LogState string

// The states, in their order.
const (
	LogOpen LogState = "open"
	// LogRevoked is that of a failed node whose sessions' points are yet to be read from it.
	LogRevoked LogState = "revoked"
	// LogClosed is kept only for those that depend on it.
	LogClosed LogState = "closed"
)

// Log is a hybrid log in the shared tier.
type Log struct {
	ID    LogID    `json:"id"`
	Node  NodeID   `json:"node"`
	State LogState `json:"state"`
	// Begin is where its node's own need of it begins; EndOfLog unless it is open.
	Begin        Offset       `json:"begin"`
	Dependencies []Dependency `json:"dependencies,omitempty"`
}

// Dependency says that a node's index may name a log's records from From up to
// To. A node depends on its own log too, once entries have come back to it.
type Dependency struct {
	Node NodeID `json:"node"`
	From Offset `json:"from"`
	To   Offset `json:"to"`
	// Since is the last migration or adoption that added to it.
	Since MigrationID `json:"since"`
}

// Floor returns the offset below which nothing needs the log. Dependencies only
// pass on or shrink, so it never falls, and it holds however old the map is.
func (l *Log) Floor() Offset {
	floor := l.Begin
	for _, d := range l.Dependencies {
		floor = min(floor, d.From)
	}
	return floor
}

// Dependency returns that of a node, or nil.
func (l *Log) Dependency(id NodeID) *Dependency {
	if i := slices.IndexFunc(l.Dependencies, func(d Dependency) bool { return d.Node == id }); i >= 0 {
		return &l.Dependencies[i]
	}
	return nil
}

// Log returns the log with the given id, or nil if the tier does not hold it.
func (m *Map) Log(id LogID) *Log {
	if i := slices.IndexFunc(m.Logs, func(l Log) bool { return l.ID == id }); i >= 0 {
		return &m.Logs[i]
	}
	return nil
}

// LogChange is what a data node tells the meta nodes of a log. One that comes
// too late, or again, has no effect.
type LogChange struct {
	Kind LogChangeKind `json:"kind"`
	Log  LogID         `json:"log"`
	// Node is the sender. A change from one that has failed has no effect.
	Node      NodeID      `json:"node"`
	Offset    Offset      `json:"offset,omitempty"`
	Migration MigrationID `json:"migration,omitempty"`
	Points    []byte      `json:"points,omitempty"`
}

// LogChangeKind says what a LogChange does.
type LogChangeKind string

// The kinds.
const (
	// ShareLog makes an untransferred Migration indirect, with Offset as its reach.
	ShareLog LogChangeKind = "share"
	// ReleaseLog raises the Begin of the sender's own log to Offset.
	ReleaseLog LogChangeKind = "release"
	// VacateLog raises the From of the sender's dependency to Offset, if its Since
	// is still Migration. A dependency that this empties is removed.
	VacateLog LogChangeKind = "vacate"
	// CloseLog closes a revoked log, and keeps Points for its node's sessions.
	CloseLog LogChangeKind = "close"
	// DropLog forgets a closed log that nothing needs, and that has been deleted.
	DropLog LogChangeKind = "drop"
)
