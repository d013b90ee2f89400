package frame

// Kind says what a frame holds.
type Kind uint16

// The kinds of a node's frames. Their numbers are stored, so a new one goes last.
const (
	Manifest Kind = iota + 1
	JournalHead
	JournalRuns
	JournalCommit
	CheckpointItems
	FinalPoints
	PeerRequest
	PeerAnswer
	LogSeal
	TierID
)

// The kinds of a backup's objects.
const (
	BackupClaim Kind = 256 + iota
	BackupPart
	BackupManifest
)
