// Package feed applies the rows of a file or a pipe to a cluster, each once.
// Increments can't be repeated safely, so a file is checked whole before any
// of it is applied, and whatever stops a feed says exactly how far it got.
package feed

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/remudadb/remuda/cli/internal/rows"
	"github.com/remudadb/remuda/dataplane/client"
)

// Kind says what a Write does.
type Kind uint8

// The kinds of write.
const (
	Set      Kind = iota + 1 // stores Value until Deadline
	AddInt                   // adds Int to the number that the key holds, whole or not
	AddFloat                 // adds Float
	SetHash                  // stores Fields until Deadline
	expire                   // follows an addition that has a TTL
)

// Write is what one row asks for.
type Write struct {
	Kind       Kind
	Line, Row  int64 // Run sets Row
	Key, Value []byte
	Fields     []client.Field
	Deadline   time.Time
	TTL        time.Duration // if above zero, the key expires this long after an addition
	Int        int64
	Float      float64
}

// Reader turns rows into writes.
type Reader interface {
	// Read fills in the next write, whose bytes are valid until the next call.
	// Its error is io.EOF, a *rows.BadRow, or final.
	Read(*Write) error
}

// Job is one input and how to treat it.
type Job struct {
	Input io.Reader
	// Open starts a pass over the input. It returns io.EOF if that is blank.
	Open func(io.Reader) (Reader, error)
	// Skip is the number of rows at the start that are not applied.
	Skip int64
	// OnBadRow, if set, is told of each bad row, which then stops nothing.
	OnBadRow func(*rows.BadRow)
	// Watch, if set, wraps each pass to show its progress. A pipe's size is 0.
	Watch func(stage string, size int64, pass io.Reader) io.ReadCloser
}

// Totals counts the rows of a feed.
type Totals struct{ Applied, Bad int64 }

// Run applies a job and closes the session, which makes it durable. The session
// must outlive ctx, so that an interrupted feed can settle what it has sent.
// Every error is a *Stopped.
func Run(ctx context.Context, session Session, job Job) (Totals, error) {
	s := &sender{session: session}
	at := position{rows: job.Skip}
	err := job.run(ctx, s, &at)
	s.close()
	totals := Totals{Applied: s.applied, Bad: at.bad}
	if err == nil && s.cause() == nil {
		return totals, nil
	}
	return totals, newStopped(err, s, at)
}

func (j *Job) run(ctx context.Context, s *sender, at *position) error {
	file, ok := asFile(j.Input)
	if !ok {
		source := newPipe(ctx, j.Input, s)
		defer source.close()
		return j.pass("applying", 0, source, at, s.send)
	}
	// Both passes end at the same byte, though the file may grow meanwhile.
	whole := func() io.Reader { return interruptible{ctx, io.NewSectionReader(file, 0, file.Size())} }
	if j.OnBadRow == nil {
		if err := j.pass("checking", file.Size(), whole(), &position{rows: j.Skip}, func(*Write) bool { return true }); err != nil {
			return err
		}
	}
	return j.pass("applying", file.Size(), whole(), at, s.send)
}

// position is how far a pass has come. Rows count from the first after the header.
type position struct {
	rows, line, bad int64
	// crowded is set once rows have shared a line, which then names none of them.
	crowded bool
}

// pass hands each write to take, until take returns false.
func (j *Job) pass(stage string, size int64, input io.Reader, at *position, take func(*Write) bool) error {
	if j.Watch != nil {
		watched := j.Watch(stage, size, input)
		defer func() { _ = watched.Close() }() // ends only the display
		input = watched
	}
	reader, err := j.Open(input)
	if err == nil {
		err = j.skip(reader)
	}
	var write Write
	for err == nil {
		if err = read(reader, &write); err == nil {
			at.crowded = at.crowded || at.line == write.Line
			at.rows, at.line, write.Row = at.rows+1, write.Line, at.rows+1
			if !take(&write) {
				return nil
			}
		} else if bad, ok := errors.AsType[*rows.BadRow](err); ok {
			if bad.Line == at.line {
				bad.Err = fmt.Errorf("row %d: %w", at.rows+1, bad.Err)
			}
			if j.OnBadRow == nil {
				break
			}
			j.OnBadRow(bad)
			at.rows, at.line, at.bad, err = at.rows+1, bad.Line, at.bad+1, nil
		}
	}
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

func (j *Job) skip(reader Reader) error {
	var write Write
	for skipped := range j.Skip {
		err := reader.Read(&write)
		if errors.Is(err, io.EOF) {
			return fmt.Errorf("the input has only %d rows, so there is no row %d to start from", skipped, j.Skip+1)
		}
		if _, bad := errors.AsType[*rows.BadRow](err); err != nil && !bad {
			return err
		}
	}
	return nil
}

// read also applies the store's limits, so that checking a file finds a row
// that breaks them.
func read(reader Reader, write *Write) error {
	switch err := reader.Read(write); {
	case err != nil:
		return err
	case len(write.Key) > client.MaxKey:
		return &rows.BadRow{Line: write.Line, Err: fmt.Errorf("the key has %d bytes, over the limit of %d", len(write.Key), client.MaxKey)}
	case len(write.Value) > client.MaxValue:
		return &rows.BadRow{Line: write.Line, Err: fmt.Errorf("the value has %d bytes, over the limit of %d", len(write.Value), client.MaxValue)}
	case write.Kind == SetHash:
		if err := client.CheckHash(write.Fields); err != nil {
			return &rows.BadRow{Line: write.Line, Err: err}
		}
	}
	return nil
}
