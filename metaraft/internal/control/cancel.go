package control

import (
	"fmt"

	"github.com/remudadb/remuda/metaraft/internal/state"
	"github.com/remudadb/remuda/metaraft/view"
)

// Cancellation is what cancelling a migration takes, and what it does.
type Cancellation struct {
	// Command has no request id yet. It is nil if there is nothing to do.
	Command *state.Command
	Effect  string
	// Loss says what data it loses, if any.
	Loss string
}

// Cancel works out a cancellation without force. An error is a refusal.
func Cancel(s *state.State, id view.MigrationID) (Cancellation, error) {
	if id == 0 || id > s.LastMigration {
		return Cancellation{}, fmt.Errorf("there is no migration %d: remuda status lists them", id)
	}
	if s.Adoption(id) != nil {
		return Cancellation{}, fmt.Errorf("%d is the adoption of a failed node's slots, which can't be cancelled", id)
	}
	plan := s.UnderWay()
	if plan == nil || plan != s.PlanOf(id) {
		return Cancellation{Effect: fmt.Sprintf("migration %d and its plan have ended: nothing to do", id)}, nil
	}
	var effect string
	switch m := s.Migration(id); {
	case m == nil:
		effect = "has ended already, and stays as it ended"
	case m.Transferred:
		effect = fmt.Sprintf("finishes, and its %d slots then move back to %s", m.Slots.Len(), s.Member(m.Source).Name)
	default:
		effect = fmt.Sprintf("ends, and its %d slots stay with %s", m.Slots.Len(), s.Member(m.Source).Name)
	}
	return Cancellation{Command: &state.Command{Cancel: &state.Cancel{Migration: id}}, Effect: describeEffect(id, effect, plan)}, nil
}

// Force works out a cancellation by force of m, given which sides answer. An error is a refusal.
func Force(s *state.State, m *state.Migration, sourceAnswers, targetAnswers bool) (Cancellation, error) {
	if err := s.CheckForce(m); err != nil {
		return Cancellation{}, err
	}
	source, target := s.Member(m.Source).Name, s.Member(m.Target).Name
	force := &state.Force{Migration: m.Migration, Gone: m.Source}
	var effect, loss string
	switch {
	case sourceAnswers && targetAnswers:
		return Cancellation{}, fmt.Errorf("both %s and %s answer, so migration %d needs no force: cancel it without --force", source, target, m.ID)
	case !m.Transferred:
		return Cancel(s, m.ID)
	case !sourceAnswers && m.TargetDone:
		effect = fmt.Sprintf("ends without %s, and %s keeps its %d slots, whose records it has in full", source, target, m.Slots.Len())
	case m.TargetDone:
		return Cancellation{}, fmt.Errorf("%s has all the records of migration %d, and %s is dropping its copy: there is nothing to go back to", target, m.ID, source)
	case !sourceAnswers && !targetAnswers:
		return Cancellation{}, fmt.Errorf("neither %s nor %s answers: start the one that can be started, and force the migration then", source, target)
	case !sourceAnswers:
		effect = fmt.Sprintf("ends without %s, and %s keeps its %d slots", source, target, m.Slots.Len())
		loss = fmt.Sprintf("every key of slots %.200s that %s has not yet received from %s", m.Slots, target, source)
	default:
		force.Gone = m.Target
		effect = fmt.Sprintf("ends without %s, and its %d slots return to %s", target, m.Slots.Len(), source)
		loss = fmt.Sprintf("every write and delete in slots %.200s since %s took them over, durable or not", m.Slots, target)
	}
	return Cancellation{Command: &state.Command{Force: force}, Effect: describeEffect(m.ID, effect, s.UnderWay()), Loss: loss}, nil
}

func describeEffect(id view.MigrationID, effect string, plan *state.Plan) string {
	return fmt.Sprintf("migration %d %s; plan %d (%s) stops", id, effect, plan.ID, plan.Goal)
}
