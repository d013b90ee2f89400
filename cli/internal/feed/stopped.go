package feed

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
)

// Stopped says why a feed ended early, and what it left behind.
type Stopped struct {
	// Refused lists, in order, the lines of the rows that were sent and had no
	// effect. All other rows sent were applied, unless Unknown.
	Refused []int64
	// ByRow means that Refused has row numbers instead, since rows share lines.
	ByRow bool
	// Unknown means that any of the rows sent may or may not have been applied.
	Unknown bool

	cause   error
	applied int64
	at      position
}

func newStopped(readErr error, s *sender, at position) *Stopped {
	cause := cmp.Or(readErr, s.cause())
	if other := s.cause(); other != nil && !errors.Is(cause, other) {
		cause = fmt.Errorf("%w; %w", cause, other)
	}
	refused := s.refused
	if at.crowded {
		refused = s.refusedRows
	}
	slices.Sort(refused)
	return &Stopped{Refused: refused, ByRow: at.crowded, Unknown: s.doubt != nil && s.sent > 0, cause: cause, applied: s.applied, at: at}
}

const refusedShown = 10

// Abridged reports whether Error names only some of the refused lines.
func (s *Stopped) Abridged() bool {
	return !s.Unknown && s.applied > 0 && len(s.Refused) > refusedShown
}

func (s *Stopped) Unwrap() error { return s.cause }

func (s *Stopped) Error() string {
	reached := fmt.Sprintf("rows up to %d (line %d)", s.at.rows, s.at.line)
	resume := fmt.Sprintf("--from-row %d goes on from there", s.at.rows+1)
	switch {
	case s.Unknown:
		return fmt.Sprintf("%v; %s were sent and %d acknowledged, but it is unknown which of them the cluster has kept: check before sending any again",
			s.cause, reached, s.applied)
	case s.applied == 0:
		return fmt.Sprintf("%v; nothing was applied", s.cause)
	case len(s.Refused) > 0:
		shown := fmt.Sprint(s.Refused[:min(len(s.Refused), refusedShown)])
		if more := len(s.Refused) - refusedShown; more > 0 {
			shown += fmt.Sprintf(" and %d more", more)
		}
		which := "those on lines"
		if s.ByRow {
			which = "rows"
		}
		return fmt.Sprintf("%v; %s were applied, except %s %s; %s", s.cause, reached, which, shown, resume)
	}
	return fmt.Sprintf("%v; %s were applied and no others; %s", s.cause, reached, resume)
}
