package store

import (
	"math/big"
	"slices"
	"strconv"
	"strings"

	"github.com/remudadb/remuda/dataplane/internal/fields"
	"github.com/remudadb/remuda/dataplane/internal/op"
)

// hashMark starts a model's value that is a hash. No string in these tests starts so.
const hashMark = "\x00a hash\x00"

// hashCodes repeats the operations that a workload should draw more often.
var hashCodes = []op.Code{
	op.SetHash, op.SetField, op.SetField, op.IncrField, op.IncrField, op.IncrField, op.DeleteField, op.DeleteField, op.GetField, op.GetHash,
}

// hashValue returns a hash as a model holds it: with every counter as text,
// since users can't tell the two apart.
func hashValue(hash []byte) string {
	if !fields.Valid(hash) {
		return "a malformed hash: " + string(hash)
	}
	value := []byte(hashMark)
	for f := range fields.All(hash) {
		value = fields.Append(value, f.Name, f.Text(new([20]byte)))
	}
	return string(value)
}

// applyToField returns what becomes of a hash, and the operation's result.
func applyToField(hash string, o op.Op) (string, op.Op) {
	var names, values []string
	for f := range fields.All([]byte(hash)) {
		names, values = append(names, string(f.Name)), append(values, string(f.Text(new([20]byte))))
	}
	at, want := slices.Index(names, string(o.Field)), op.Op{Status: op.Int}
	if at < 0 {
		if o.Code == op.GetField || o.Code == op.DeleteField {
			return hash, op.Op{Status: op.NotFound}
		}
		at, names, values, want.Int = len(names), append(names, string(o.Field)), append(values, "0"), 1
	}
	switch o.Code {
	case op.GetField:
		want = op.Op{Status: op.Value, Value: []byte(values[at])}
	case op.DeleteField:
		names, values, want = slices.Delete(names, at, at+1), slices.Delete(values, at, at+1), op.Op{}
	case op.SetField:
		values[at] = string(o.Value)
	default:
		before, err := strconv.ParseInt(values[at], 10, 64)
		if err != nil || strconv.FormatInt(before, 10) != values[at] {
			return hash, op.Op{Status: op.NotInteger}
		}
		sum := new(big.Int).Add(big.NewInt(before), big.NewInt(o.Int))
		if !sum.IsInt64() {
			return hash, op.Op{Status: op.Overflow}
		}
		values[at], want.Int = sum.String(), sum.Int64()
	}
	var after []byte
	for i := range names {
		after = fields.Append(after, []byte(names[i]), []byte(values[i]))
	}
	return string(after), want
}

const fieldNames = 5

// fieldName gives the empty name, and one whose length takes two bytes.
func fieldName(id int) []byte { return []byte(strings.Repeat("f", id*id*id*2)) }

func (w *workload) hash() (hash []byte) {
	for _, id := range w.Perm(fieldNames)[:1+w.IntN(3)] {
		if w.IntN(2) == 0 {
			hash = fields.AppendCounter(hash, fieldName(id), w.integer())
		} else {
			hash = fields.Append(hash, fieldName(id), w.value())
		}
	}
	return hash
}
