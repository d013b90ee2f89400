package vfs

import "errors"

// ErrSync is wrapped by every failed Sync, of a file or a directory. Retrying
// proves nothing: the system may have dropped the unsynced data, and then
// reports success for the next Sync.
var ErrSync = errors.New("sync failed")
