package tier

import "errors"

// ErrSealed reports a log that takes no more commits.
var ErrSealed = errors.New("its log in the shared tier is sealed, so it has been failed over or retired")
