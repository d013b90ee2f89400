package control

import (
	"fmt"
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/remudadb/remuda/metaraft/internal/state"
	"github.com/remudadb/remuda/metaraft/view"
)

// world runs the state machine and the leader's decisions on a clock of its own,
// and checks the invariants after every command.
type world struct {
	*testing.T
	s     *state.State
	times *schedule
	now   time.Time
	sent  int
	// replicate also checks each command against a replica that goes through the stored forms.
	replicate bool
}

func (w *world) apply(command state.Command) (refusal string) {
	w.Helper()
	w.sent++
	command.Request = state.RequestID(fmt.Sprint(w.sent))
	before := w.s
	var replica state.State
	var received state.Command
	if w.replicate {
		stored, _ := state.Format.Seal(before)
		wire, _ := state.CommandFormat.Seal(command)
		if state.Format.Open(stored, &replica) != nil || state.CommandFormat.Open(wire, &received) != nil {
			w.Fatal("a stored form is unreadable")
		}
	}
	var answer state.Answer
	w.s, answer = before.Apply(command)
	if w.replicate {
		if next, _ := replica.Apply(received); !reflect.DeepEqual(&replica, before) || !reflect.DeepEqual(next, w.s) {
			w.Fatal("the old state changed, or the replica differs")
		}
	}
	w.check(before.Map(), w.s.Map())
	return answer.Refusal
}

func (w *world) check(before, now *view.Map) {
	w.Helper()
	var owned view.SlotSet
	count := 0
	for i := range now.Nodes {
		node, old := &now.Nodes[i], &before.Nodes[i]
		owned, count = owned.Union(&node.View.Slots), count+node.View.Slots.Len()
		if rise := node.View.Number - old.View.Number; rise > 1 || (rise == 1) != (node.View.Slots != old.View.Slots) {
			w.Fatalf("the view of %s went from %v to %v", node.Name, old.View, node.View)
		}
		if node.Standing != view.Active && (node.View.Slots.Len() > 0 || now.MigrationOf(node.ID) != nil) {
			w.Fatalf("%s is %s, but has slots or a migration", node.Name, node.Standing)
		}
	}
	if count != view.Slots || owned.Len() != view.Slots {
		w.Fatalf("%d slots have %d owners", owned.Len(), count)
	}
	for i := range now.Migrations {
		m := &now.Migrations[i]
		owner := now.Node(m.Source)
		if m.Transferred {
			owner = now.Node(m.Target)
		}
		if now.MigrationOf(m.Source) != m || now.MigrationOf(m.Target) != m || !owner.View.Slots.Covers(&m.Slots) || m.Slots.Len() > stepSlots ||
			m.Transferred && m.Cancelled || m.TargetDone && !m.Transferred || m.SourceDone && !m.TargetDone || w.s.UnderWay() == nil {
			w.Fatalf("unsound migration %+v", *m)
		}
	}
	same := reflect.DeepEqual(before.Nodes, now.Nodes) && reflect.DeepEqual(before.Migrations, now.Migrations)
	if same != (now.Version == before.Version) || now.Version < before.Version {
		w.Fatalf("the version went from %d to %d, and the map is the same: %v", before.Version, now.Version, same)
	}
}

func (w *world) must(command state.Command) {
	w.Helper()
	if refusal := w.apply(command); refusal != "" {
		w.Fatal(refusal)
	}
}

// ask starts a plan for goal, if that takes one and is allowed.
func (w *world) ask(goal state.Goal) {
	w.Helper()
	if decision, _ := Decide(w.s, state.RequestID(fmt.Sprint("ask", w.sent)), &goal); decision.Begin != nil {
		w.must(state.Command{Begin: decision.Begin})
	}
}

func (w *world) report(id view.MigrationID, report view.Report) {
	w.Helper()
	w.must(state.Command{Report: &state.Report{Migration: id, Report: report}})
}

func (w *world) due() (*state.Command, time.Time) {
	if w.times == nil {
		w.times, w.now = newSchedule(), time.Unix(1, 0)
	}
	return w.times.next(w.s, w.now)
}

// lead does all that is due, and returns when more will be.
func (w *world) lead() time.Time {
	w.Helper()
	for {
		due, wake := w.due()
		if due == nil {
			return wake
		}
		w.must(*due)
	}
}

// retire has each Leaving node hand over its points.
func (w *world) retire() {
	w.Helper()
	for _, node := range w.s.Map().Nodes {
		if node.Standing == view.Leaving {
			w.must(state.Command{Retire: &state.Retire{Node: node.ID, View: node.View.Number, Points: []byte("points")}})
		}
	}
}

// finish has all nodes cooperate, until every plan has ended.
func (w *world) finish() {
	w.Helper()
	for rounds := 0; w.s.UnderWay() != nil; rounds++ {
		if rounds > 200 {
			w.Fatalf("the plan does not end: %+v", w.s.UnderWay())
		}
		for _, m := range w.s.Map().Migrations {
			for _, report := range []view.Report{view.ReportTransfer, view.ReportTargetDone, view.ReportSourceDone} {
				w.report(m.ID, report)
			}
		}
		w.now = w.now.Add(lastBackoff)
		w.lead()
	}
	w.retire()
	for _, plan := range w.s.Plans {
		if !plan.State.Ended() || plan.State == state.Done && len(w.s.Plans) == 1 && len(w.s.Left(plan.Moves)) > 0 {
			w.Fatalf("plan %d is %s", plan.ID, plan.State)
		}
	}
}

// Reports come in any order, any number of times and for any migration; operators
// interfere; leaders change, and their commands arrive late.
func TestAnyHistoryKeepsOneOwnerAndEnds(t *testing.T) {
	reports := []view.Report{view.ReportTransfer, view.ReportTargetDone, view.ReportSourceDone}
	endings := map[state.PlanState]int{}
	for seed := range uint64(40) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			random := rand.New(rand.NewPCG(seed, 0))
			w := &world{T: t, s: cluster(t, "0-8191", "8192-16383", "", ""), replicate: seed < 2}
			name := func() string { return fmt.Sprint("d", 1+random.IntN(4)) }
			var late []state.Command
			for range 400 {
				id := w.s.LastMigration - view.MigrationID(random.IntN(2))
				switch roll := random.IntN(100); {
				case roll < 50:
					w.report(id, reports[random.IntN(len(reports))])
				case roll < 54:
					w.report(id, []view.Report{view.ReportCancel, view.ReportCancel, view.ReportRefusal}[random.IntN(3)])
				case roll < 75:
					if due, _ := w.due(); due != nil {
						late = append(late, *due)
						w.must(*due)
					}
					w.now = w.now.Add(firstBackoff)
				case roll < 79 && len(late) > 0:
					w.apply(late[random.IntN(len(late))])
				case roll < 81:
					w.times = nil
				case roll < 85:
					decided, _ := Cancel(w.s, id)
					if m := w.s.Migration(id); m != nil && roll < 83 {
						decided, _ = Force(w.s, m, random.IntN(2) == 0, random.IntN(2) == 0)
					}
					if decided.Command != nil {
						late = append(late, *decided.Command)
						w.must(*decided.Command)
					}
				case roll < 88:
					w.retire()
				default:
					first := view.Slot(random.IntN(view.Slots - 300))
					w.ask([]state.Goal{out(name()), in(name()), even, fraction(0.02), slotsTo(name(), name(), first, first+299)}[random.IntN(5)])
				}
			}
			w.replicate = false
			w.finish()
			for _, plan := range w.s.Plans {
				endings[plan.State]++
			}
		})
	}
	if endings[state.Done] == 0 || endings[state.Cancelled] == 0 || endings[state.Failed] == 0 {
		t.Errorf("the histories are too tame: %v", endings)
	}
}

func TestRetriesBackOffUntilAStepSucceeds(t *testing.T) {
	w := &world{T: t, s: cluster(t, "0-16383", "")}
	w.ask(out("d2"))
	var pauses []string
	fail := func() {
		w.report(w.s.LastMigration, view.ReportCancel)
		wake := w.lead()
		if pauses = append(pauses, wake.Sub(w.now).String()); len(w.s.Migrations) != 0 {
			t.Fatal("a cancelled migration stays, or is retried at once")
		}
		w.now = wake
		w.lead()
	}
	for range 7 {
		fail()
	}
	for _, report := range []view.Report{view.ReportTransfer, view.ReportTargetDone, view.ReportSourceDone} {
		w.report(w.s.LastMigration, report)
	}
	if due, _ := w.due(); len(due.Advance.Remove) != 1 || movesText(due.Advance.Steps) != "d1>d2 8448-8703" {
		t.Errorf("one command does not end a step and start the next: %+v", due.Advance)
	}
	w.lead()
	if fail(); strings.Join(pauses, " ") != "100ms 200ms 400ms 800ms 1.6s 3s 3s 100ms" {
		t.Error(pauses)
	}
}

func TestPointsAreKeptForTenMinutes(t *testing.T) {
	w := &world{T: t, s: cluster(t, "0-16383", "")}
	w.ask(in("d2"))
	w.retire()
	wake := w.lead()
	if points, _ := w.s.Points("d2"); wake.Sub(w.now) != 10*time.Minute || points == nil {
		t.Fatalf("%q is kept for %v", points, wake.Sub(w.now))
	}
	if w.now = wake; !w.lead().IsZero() || len(w.s.Legacies) != 0 {
		t.Error("the points are still there")
	}
}

func TestForceSaysWhatIsLost(t *testing.T) {
	w := &world{T: t, s: cluster(t, "0-16383", "")}
	w.ask(slotsTo("d1", "d2", 0, 9))
	expect := func(source, target bool, want string) {
		t.Helper()
		decided, err := Force(w.s, w.s.Migration(1), source, target)
		if got := fmt.Sprintf("%s. Loss: %s. %v", decided.Effect, decided.Loss, err); !strings.Contains(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
	expect(true, true, "both d1 and d2 answer")
	expect(false, true, "slots stay with d1")
	w.report(1, view.ReportTransfer)
	expect(false, true, "Loss: every key of slots 0-9 that d2 has not yet received")
	expect(true, false, "Loss: every write and delete in slots 0-9")
	expect(false, false, "neither d1 nor d2 answers")
	w.report(1, view.ReportTargetDone)
	expect(false, true, "Loss: . <nil>")
	expect(true, false, "nothing to go back to")
}
