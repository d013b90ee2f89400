package checkpoint

import (
	"errors"
	"io"

	"github.com/remudadb/remuda/dataplane/internal/frame"
)

// Shelf is where a store keeps its manifest and parts. One goroutine writes, and
// parts may be read side by side.
type Shelf interface {
	// ReadManifest fails with fs.ErrNotExist if there is none.
	ReadManifest() (*Manifest, error)
	// WriteManifest replaces the manifest, atomically and durably.
	WriteManifest(*Manifest) error
	CreatePart(number uint64) (PartWriter, error)
	// ReadPart passes a part's items to visit, a frame at a time.
	ReadPart(p Part, visit func(items []byte) error) error
	// RemoveOthers deletes what the manifest, which has the given parts, does not need.
	RemoveOthers(Parts) error
	// Path returns what to call a part in a message.
	Path(Part) string
}

// PartWriter writes one part.
type PartWriter interface {
	// Write takes over a pooled buffer that holds items after frame.HeaderSize bytes.
	Write(b []byte) error
	// Size returns the bytes written so far.
	Size() int64
	// Finish makes the part durable, unless err says that writing has failed.
	Finish(err error) error
}

func sealItems(b []byte, part uint64, index int) []byte {
	return frame.SealAligned(b, frame.Header{Kind: frame.CheckpointItems, Number: part, Index: uint32(index)})
}

func (p Part) readItems(frames frame.Reader, visit func(items []byte) error) (err error) {
	for index := uint32(0); err == nil; index++ {
		var f frame.Frame
		if f, err = frames.Next(); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		if f.Header == (frame.Header{Kind: frame.CheckpointItems, Number: p.File, Index: index}) {
			err = visit(f.Body)
		} else {
			err = frame.Damaged(frames.Path, "it holds a frame from elsewhere")
		}
		frames.Pool.Put(f.Buffer)
	}
	return err
}
