package dataplane

import (
	"github.com/remudadb/remuda/dataplane/internal/frame"
	"github.com/remudadb/remuda/dataplane/internal/wire"
)

// The versions of the native protocol and of the stored files in this build.
const (
	ProtocolVersion = wire.Version
	FormatVersion   = frame.Version
)
