package wire

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/metaraft/view"
)

// ErrDenied matches an Error that is Denied.
var ErrDenied = errors.New("access denied")

// ErrWrongPassword answers an Auth frame.
var ErrWrongPassword = &Error{Denied: true, Message: "the password is wrong"}

// The first byte of an Error frame, unless it is zero.
const (
	errorTemporary = 1
	errorDenied    = 2
)

// Error is a node's last word on a connection.
type Error struct {
	// Temporary says that trying again may help.
	Temporary bool
	// Denied says that the password or TLS is at fault.
	Denied  bool
	Message string
}

func (e *Error) Error() string { return e.Message }

// Is lets errors.Is find ErrDenied and ErrWrongPassword in what has been decoded.
func (e *Error) Is(target error) bool {
	return e.Denied && target == ErrDenied || target == ErrWrongPassword && *e == *ErrWrongPassword
}

// Append appends e as a frame.
func (e *Error) Append(b []byte) []byte {
	var kind byte
	if e.Temporary {
		kind = errorTemporary
	} else if e.Denied {
		kind = errorDenied
	}
	return finish(append(append(Begin(b, TypeError), kind), e.Message...), len(b))
}

// ParseError decodes the body of an Error frame.
func ParseError(body []byte) *Error {
	d := decoder{rest: body}
	kind := d.byte()
	return &Error{Temporary: kind == errorTemporary, Denied: kind == errorDenied, Message: string(d.rest)}
}

// AppendAuth appends an Auth frame.
func AppendAuth(b []byte, password string) []byte {
	return finish(append(Begin(b, TypeAuth), password...), len(b))
}

// AppendMap appends a Map frame.
func AppendMap(b []byte, now op.Time, m *view.Map) ([]byte, error) {
	text, err := json.Marshal(m)
	if err != nil {
		return nil, err
	}
	return finish(append(le.AppendUint64(Begin(b, TypeMap), uint64(now)), text...), len(b)), nil
}

// ParseMap decodes the body of a Map frame.
func ParseMap(body []byte) (now op.Time, m *view.Map, err error) {
	d := decoder{rest: body}
	now, m = op.Time(d.uint64()), new(view.Map)
	if err := json.Unmarshal(d.rest, m); err != nil {
		return 0, nil, fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	return now, m, nil
}

// Hello opens a session, or resumes one.
type Hello struct {
	// Node is whom the client means to reach; addresses may change hands.
	Node     view.NodeID
	Session  op.SessionID
	Answered op.Serial
}

// Append appends h as a frame.
func (h Hello) Append(b []byte) []byte {
	body := appendSessionID(appendBytes(Begin(b, TypeHello), []byte(h.Node)), h.Session)
	return finish(le.AppendUint64(body, uint64(h.Answered)), len(b))
}

// ParseHello decodes the body of a Hello frame.
func ParseHello(body []byte) (Hello, error) {
	d := decoder{rest: body}
	h := Hello{view.NodeID(d.bytes(MaxControlBody)), d.sessionID(), op.Serial(d.uint64())}
	return h, d.end()
}

// Outcome says what became of the session that a Hello named.
type Outcome uint8

// The outcomes. Only after the first two does the connection have a session.
const (
	Opened Outcome = iota
	Resumed
	Recovered
	Expired
)

// Welcome answers Hello.
type Welcome struct {
	Outcome Outcome
	// Journaled is false with commits off, when clients keep nothing for replay.
	Journaled bool
	// Session always holds the node's present incarnation. Its counter is zero
	// unless the connection now has a session.
	Session op.SessionID
	Durable op.Commit
	Point   op.Point
}

// Append appends w as a frame.
func (w *Welcome) Append(b []byte) []byte {
	body := appendSessionID(appendBool(append(Begin(b, TypeWelcome), byte(w.Outcome)), w.Journaled), w.Session)
	body = le.AppendUint64(le.AppendUint64(body, uint64(w.Durable)), uint64(w.Point.Next))
	body = binary.AppendUvarint(body, uint64(len(w.Point.Exceptions)))
	for _, e := range w.Point.Exceptions {
		body = append(le.AppendUint64(body, uint64(e.Serial)), byte(e.Status))
	}
	return finish(body, len(b))
}

// ParseWelcome decodes the body of a Welcome frame.
func ParseWelcome(body []byte) (Welcome, error) {
	d := decoder{rest: body}
	w := Welcome{Outcome: Outcome(d.byte()), Journaled: d.byte() == 1, Session: d.sessionID()}
	w.Durable, w.Point.Next = op.Commit(d.uint64()), op.Serial(d.uint64())
	for range d.uvarint(uint64(len(d.rest))) {
		e := op.Exception{Serial: op.Serial(d.uint64()), Status: op.Status(d.byte())}
		if !e.Status.Known() {
			d.fail()
		}
		w.Point.Exceptions = append(w.Point.Exceptions, e)
	}
	if w.Outcome > Expired {
		d.fail()
	}
	return w, d.end()
}

func appendSessionID(b []byte, id op.SessionID) []byte {
	return le.AppendUint64(le.AppendUint64(b, id.Incarnation), id.Counter)
}

func (d *decoder) sessionID() op.SessionID {
	return op.SessionID{Incarnation: d.uint64(), Counter: d.uint64()}
}
