package object

import (
	"errors"
	"testing"
)

func TestHookFailsCallsBeforeOrAfterTheyLand(t *testing.T) {
	m := NewMemory()
	m.SetHook(func(op, name string, done bool) error {
		if op == "create" && done == (name == "lands") {
			return errors.New("injected")
		}
		return nil
	})
	wantError(t, m.Create(t.Context(), "refused"), "injected")
	wantError(t, m.Create(t.Context(), "lands"), "injected")
	clone := m.Clone()
	must(t, m.Delete(t.Context(), "lands"))
	wantNames(t, clone, "", "lands")
	if got, want := Counted(Sub(m, "a")), (Counts{Puts: 2, Deletes: 1, Failures: 2}); got != want {
		t.Fatalf("got %+v, want %+v", got, want)
	}
}
