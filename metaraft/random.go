package metaraft

import (
	"crypto/rand"
	"encoding/binary"
	"encoding/hex"

	"github.com/remudadb/remuda/metaraft/internal/state"
	"github.com/remudadb/remuda/metaraft/view"
)

func randomBytes(count int) []byte {
	data := make([]byte, count)
	rand.Read(data)
	return data
}

func randomHex(bytes int) string { return hex.EncodeToString(randomBytes(bytes)) }

func randomSeed() view.HashSeed { return view.HashSeed(binary.LittleEndian.Uint64(randomBytes(8))) }

func newRequestID() state.RequestID { return state.RequestID(randomHex(16)) }
