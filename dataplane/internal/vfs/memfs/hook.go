package memfs

import "errors"

// Kind says which method a Call is for.
type Kind uint8

// The calls that a hook sees. Sync is a file's, and SyncDir the directory's.
const (
	Create Kind = iota
	Open
	Read
	Write
	Sync
	SyncDir
	Rename
	Remove
	Truncate
	Allocate
	List
)

var kindNames = [...]string{
	"create", "open", "read", "write", "sync", "syncdir", "rename", "remove", "truncate", "allocate", "list",
}

func (k Kind) String() string { return kindNames[k] }

// Call is a call that is about to run.
type Call struct {
	Kind Kind
	// Name is the name that the file was opened under, the old name for Rename,
	// and empty for SyncDir and List.
	Name string
}

// ErrSkip, returned by a hook, makes a Sync or SyncDir report success and do
// nothing. Other calls run as usual.
var ErrSkip = errors.New("skip this sync")

// SetHook has hook run before each call, on the caller's goroutine and with no
// lock held, so it may block or call Crash. Nil removes the hook.
//
// An error from the hook fails the call. A failed Write stores the first half
// of its data, in whole sectors. A failed Sync marks the file's unsynced writes
// clean, as Linux does: they stay visible, but no later Sync makes them durable.
// Other failed calls change nothing.
func (f *FS) SetHook(hook func(Call) error) { f.hook.Store(&hook) }

func (f *FS) before(kind Kind, name string) error {
	hook := f.hook.Load()
	if hook == nil || *hook == nil {
		return nil
	}
	err := (*hook)(Call{kind, name})
	if !errors.Is(err, ErrSkip) {
		return f.pathError(kind, name, err)
	}
	if kind == Sync || kind == SyncDir {
		return ErrSkip
	}
	return nil
}
