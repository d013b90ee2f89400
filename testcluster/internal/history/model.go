package history

import (
	"fmt"
	"strconv"

	"github.com/anishathalye/porcupine"
)

// Kind is what an operation does.
type Kind string

// The kinds.
const (
	Get            Kind = "get"
	Set            Kind = "set"
	Delete         Kind = "delete"
	Incr           Kind = "incr"
	CompareAndSwap Kind = "compare-and-swap"
)

// Op is an operation on one key.
type Op struct {
	Kind Kind
	Key  string
	// Value is what Set and CompareAndSwap write, the latter in place of Expected.
	Value, Expected string
	// By is what Incr adds.
	By int64
}

func (o Op) String() string {
	switch o.Kind {
	case Set:
		return fmt.Sprintf("%s %q", o.Kind, o.Value)
	case Incr:
		return fmt.Sprintf("%s %d", o.Kind, o.By)
	case CompareAndSwap:
		return fmt.Sprintf("%s %q for %q", o.Kind, o.Expected, o.Value)
	}
	return string(o.Kind)
}

// Outcome is how an operation ended.
type Outcome string

// The answers of a store, which the model must agree with.
const (
	OK         Outcome = "ok"
	NotFound   Outcome = "not found"
	Mismatch   Outcome = "mismatch"
	NotInteger Outcome = "not an integer"
	Overflow   Outcome = "overflow"
)

// The outcomes that hold less than an answer.
const (
	// NotSwapped is Mismatch or NotFound, from a client that does not say which.
	NotSwapped Outcome = "not swapped"
	// ResultLost means that the operation ran, once, between its call and its return.
	ResultLost Outcome = "executed, result lost"
	// Unknown means that it ran at most once, at any time after its call.
	Unknown Outcome = "outcome unknown"
	// Refused means that it did not run: the disk was full, say.
	Refused Outcome = "refused"
)

// Result is what a client was told.
type Result struct {
	Outcome Outcome
	// Value is what a successful Get read, or a successful Incr's sum in decimal.
	Value string
}

func (r Result) String() string {
	if r.Value == "" {
		return string(r.Outcome)
	}
	return fmt.Sprintf("%s %q", r.Outcome, r.Value)
}

// cell is the state of one key.
type cell struct {
	present bool
	value   string
}

var model = porcupine.Model{
	Init: func() any { return cell{} },
	Step: func(state, input, output any) (bool, any) {
		next, want := state.(cell).apply(input.(Op))
		switch got := output.(Result); got.Outcome {
		case Refused:
			return true, state
		case NotSwapped:
			return want.Outcome != OK, next
		case ResultLost, Unknown:
			return true, next
		default:
			return got == want, next
		}
	},
}

func (c cell) apply(op Op) (cell, Result) {
	switch {
	case op.Kind == Set:
		return cell{true, op.Value}, Result{Outcome: OK}
	case op.Kind == Incr:
		return c.add(op.By)
	case !c.present:
		return c, Result{Outcome: NotFound}
	case op.Kind == Get:
		return c, Result{OK, c.value}
	case op.Kind == Delete:
		return cell{}, Result{Outcome: OK}
	case op.Kind != CompareAndSwap:
		panic(fmt.Sprintf("history: %q is no kind of operation", op.Kind))
	case c.value != op.Expected:
		return c, Result{Outcome: Mismatch}
	}
	return cell{true, op.Value}, Result{Outcome: OK}
}

// add follows INCRBY: an absent key is 0, and only canonical decimals are integers.
func (c cell) add(by int64) (cell, Result) {
	old, _ := strconv.ParseInt(c.value, 10, 64)
	if c.present && strconv.FormatInt(old, 10) != c.value {
		return c, Result{Outcome: NotInteger}
	}
	if (old+by < old) != (by < 0) {
		return c, Result{Outcome: Overflow}
	}
	sum := strconv.FormatInt(old+by, 10)
	return cell{true, sum}, Result{OK, sum}
}
