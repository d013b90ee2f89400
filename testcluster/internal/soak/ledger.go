package soak

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"
	"time"

	"github.com/remudadb/remuda/dataplane/client"
)

// shape is what a key of a diary holds, when it is present.
type shape uint8

const (
	absent shape = iota
	// A counter is a decimal string, and a hash has that as its one field.
	counter
	hash
	// A record has the count in its first eight bytes, and then filler.
	record
)

const (
	// recordBytes is the mean size of a record.
	recordBytes = 16 << 10
	hashField   = "count"
)

// content is what a key holds. The zero value stands for an absent key.
type content struct {
	shape shape
	count int64
	// stamp tells a record's versions apart, and gives its size and filler.
	stamp uint64
	// deadline is in milliseconds, or zero for never.
	deadline int64
}

func (c content) value() []byte {
	if c.shape != record {
		return strconv.AppendInt(nil, c.count, 10)
	}
	filler := bytes.Repeat(binary.BigEndian.AppendUint64(nil, c.stamp), int(1+c.stamp%(2*recordBytes/8)))
	return append(binary.BigEndian.AppendUint64(nil, uint64(c.count)), filler...)
}

// check says how what a scan found differs from c.
func (c content) check(item client.Item) error {
	value, deadline := item.Value, int64(0)
	if len(item.Fields) == 1 && string(item.Fields[0].Name) == hashField {
		value = item.Fields[0].Value
	}
	if !item.Deadline.IsZero() {
		deadline = item.Deadline.UnixMilli()
	}
	if c.shape == absent || item.IsHash != (c.shape == hash) || !bytes.Equal(value, c.value()) || deadline != c.deadline {
		return fmt.Errorf("%s holds %.24q (%d bytes) until %d, and should hold %+v", item.Key, value, len(value), deadline, c)
	}
	return nil
}

// checkContents wants items to be the present keys of want, each once. It empties want.
func checkContents(items func(func(client.Item, error) bool), want map[string]content) error {
	for item, err := range items {
		if err != nil {
			return fmt.Errorf("a scan: %w", err)
		}
		if err := want[string(item.Key)].check(item); err != nil {
			return err
		}
		delete(want, string(item.Key))
	}
	for key, held := range want {
		if held.shape != absent {
			return fmt.Errorf("%s is missing, and should hold %+v", key, held)
		}
	}
	return nil
}

// diary is the keys of one writer, who therefore knows every answer beforehand.
// That holds in both ack modes, as replays keep a session's order.
type diary struct {
	name   string
	holds  []content
	random *rand.Rand
}

func (d *diary) key(i int) []byte { return fmt.Appendf(nil, "%s:%d", d.name, i) }

// shapeOf gives every other key a record.
func shapeOf(i int) shape { return [...]shape{record, counter, record, hash}[i%4] }

// expectation makes the callback of an operation, which must fail with want or else be right.
type expectation func(what string, want error, right func(*client.Result) bool) client.Callback

// expecting passes judge what is wrong with the answer to an operation on key i, or nil.
func (d *diary) expecting(i int, judge func(error)) expectation {
	held := d.holds[i]
	return func(what string, want error, right func(*client.Result) bool) client.Callback {
		return func(r *client.Result) {
			if errors.Is(r.Err, client.ErrResultLost) {
				judge(r.Err)
			} else if !errors.Is(r.Err, want) || r.Err == nil && right != nil && !right(r) {
				judge(fmt.Errorf("%s of %s, which held %+v, gave %.24q, %d and the error %v", what, r.Key, held, r.Value, r.Int, r.Err)) //nolint:errorlint // It may be nil.
			} else {
				judge(nil)
			}
		}
	}
}

// overwrite gives key i a new content.
func (d *diary) overwrite(s *client.Session, i int, judge func(error)) {
	next, deadline := content{shape: shapeOf(i), count: d.random.Int64N(1000), stamp: d.random.Uint64()}, time.Time{}
	switch d.random.IntN(16) {
	case 0:
		deadline = time.Now().Add(-time.Hour)
	case 1, 2, 3:
		deadline = time.Now().AddDate(1, 0, 0).Truncate(time.Millisecond)
		next.deadline = deadline.UnixMilli()
	}
	done := d.expecting(i, judge)("a set", nil, nil)
	if next.shape == hash {
		s.HashReplaceUntil(d.key(i), []client.Field{{Name: []byte(hashField), Value: next.value()}}, deadline, done)
	} else {
		s.SetUntil(d.key(i), next.value(), deadline, done)
	}
	if d.holds[i] = next; !deadline.IsZero() && next.deadline == 0 {
		d.holds[i] = content{}
	}
}

// write issues one operation. Most go to a few keys, and the rest to any, which is likely cold.
func (d *diary) write(s *client.Session, judge func(error)) {
	i := d.random.IntN(max(4, len(d.holds)>>d.random.IntN(16)))
	key, held, expect := d.key(i), d.holds[i], d.expecting(i, judge)
	var unlessPresent error
	if held.shape == absent {
		unlessPresent = client.ErrNotFound
	}
	isHeld := func(r *client.Result) bool { return bytes.Equal(r.Value, held.value()) }
	switch choice := d.random.IntN(16); {
	case choice < 3 && shapeOf(i) == hash:
		s.HashGet(key, []byte(hashField), expect("a read", unlessPresent, isHeld))
	case choice < 3:
		s.Get(key, expect("a read", unlessPresent, isHeld))
	case choice == 3:
		s.Deadline(key, expect("the deadline", unlessPresent, func(r *client.Result) bool { return r.Int == held.deadline }))
	case choice == 4:
		d.holds[i] = content{}
		s.Delete(key, expect("a delete", unlessPresent, nil))
	case choice < 8, held.shape == absent && shapeOf(i) == record:
		d.overwrite(s, i, judge)
	default:
		by := d.random.Int64N(1000)
		d.holds[i].shape, d.holds[i].count = shapeOf(i), held.count+by
		done := expect(fmt.Sprint("adding ", by), nil, func(r *client.Result) bool { return r.Int == held.count+by })
		switch shapeOf(i) {
		case record:
			s.AddAt(key, 0, by, done)
		case hash:
			s.HashIncr(key, []byte(hashField), by, done)
		default:
			s.Incr(key, by, done)
		}
	}
}

// account is two keys between which one Redis client moves amounts, in transactions.
type account struct {
	// sure is the sum of those known to be durable, and doubtful that of those that may have run.
	sure, doubtful int64
}

func (a account) check(credit, debit int64) error {
	if credit != -debit || credit < a.sure || credit > a.sure+a.doubtful {
		return fmt.Errorf("it has %d and %d, and should have from %d to %d, and the negative of that", credit, debit, a.sure, a.sure+a.doubtful)
	}
	return nil
}
