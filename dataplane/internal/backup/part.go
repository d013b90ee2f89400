package backup

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/remudadb/remuda/dataplane/client"
	"github.com/remudadb/remuda/dataplane/internal/frame"
	"github.com/remudadb/remuda/dataplane/internal/tier/object"
)

const (
	// partSize bounds a part, unless it has just one record.
	partSize = 4 << 20
	maxPart  = frame.HeaderSize + maxRecordOverhead + client.MaxKey + maxHash
)

// part is the manifest's entry for one object: a frame whose body is records.
type part struct {
	Name string `json:"name"`
	Size int    `json:"size"`
	// Checksum is of the body. It ties the object to this manifest.
	Checksum uint32 `json:"crc32c"`
	Keys     int    `json:"keys"`
}

func (m *manifest) headerOf(index int) frame.Header {
	return frame.Header{Kind: frame.BackupPart, Number: uint64(m.ID), Index: uint32(index)}
}

// addPart seals data, which is room for a header and then records, and lists it.
// The id in the name keeps rivals apart even in a store that ignores create-if-absent.
func (m *manifest) addPart(data []byte, keys int) (name string) {
	index := len(m.Parts)
	name = fmt.Sprintf("%s%016x-%08d", partPrefix, m.ID, index)
	frame.Seal(data, m.headerOf(index))
	m.Parts = append(m.Parts, part{name, len(data), frame.Checksum(0, data[frame.HeaderSize:]), keys})
	return name
}

// readPart fetches a part into a buffer that it may grow, and checks all of it.
func (m *manifest) readPart(ctx context.Context, objects object.Store, index int, buffer *[]byte) (body []byte, err error) {
	p := m.Parts[index]
	path := pathOf(objects, p.Name)
	// The extra byte shows up an object that has grown.
	*buffer = slices.Grow((*buffer)[:0], p.Size+1)[:p.Size+1]
	size, err := objects.Read(ctx, p.Name, 0, *buffer)
	switch {
	case errors.Is(err, object.ErrNotFound):
		return nil, fmt.Errorf("%s is missing", path)
	case err != nil:
		return nil, err
	case size != p.Size:
		return nil, frame.Damaged(path, "it should have %d bytes", p.Size)
	}
	header, body, err := frame.Open(path, (*buffer)[:size])
	if err != nil {
		return nil, err
	}
	if header != m.headerOf(index) || frame.Checksum(0, body) != p.Checksum {
		return nil, frame.Damaged(path, "it is not the object that the manifest lists")
	}
	keys := 0
	if err := eachRecord(path, body, func(client.Item) { keys++ }); err != nil {
		return nil, err
	}
	if keys != p.Keys {
		return nil, frame.Damaged(path, "it holds %d keys, and should hold %d", keys, p.Keys)
	}
	return body, nil
}

// eachPart visits the checked bodies in order, and reads ahead meanwhile. A body
// holds only during its visit.
func (m *manifest) eachPart(ctx context.Context, objects object.Store, visit func(index int, body []byte) error) error {
	var ring [transfers]struct {
		buffer, body []byte
		done         chan error
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	fetch := func(index int) {
		r := &ring[index%transfers]
		r.done = make(chan error, 1)
		go func() {
			var err error
			r.body, err = m.readPart(ctx, objects, index, &r.buffer)
			r.done <- err
		}()
	}
	next := 0
	for index := range m.Parts {
		for ; next < min(index+transfers, len(m.Parts)); next++ {
			fetch(next)
		}
		r := &ring[index%transfers]
		if err := <-r.done; err != nil {
			return err
		}
		if err := visit(index, r.body); err != nil {
			return err
		}
	}
	return nil
}
