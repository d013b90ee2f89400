package migrate

import (
	"fmt"
	"testing"

	"github.com/remudadb/remuda/metaraft/view"
)

func describe(s state) string {
	tasks := map[task]string{wait: "wait", reclaim: "reclaim", receive: "receive", recoverEstate: "recover", merge: "merge", report: "report "}
	text := fmt.Sprintf("%s: %s", s.phase, tasks[s.task])
	if s.task == report {
		text += string(s.report)
	}
	if s.keeps() {
		text += ", keeps"
	}
	if s.receives() {
		text += ", receives"
	}
	return text
}

func TestAnHeirsWay(t *testing.T) {
	waiting, transferred, merging := &view.Adoption{ID: 1, Heir: "a"}, &view.Adoption{ID: 1, Heir: "a", Transferred: true}, &view.Adoption{ID: 2, Heir: "a", Merge: true}
	target := state{}.observe(&view.Migration{ID: 1, Target: "a", Transferred: true}, "a", false)
	source := state{}.observe(&view.Migration{ID: 1, Source: "a", Transferred: true}, "a", false)
	recovering := state{}.adopt(waiting).finish(succeeded)
	for i, test := range []struct {
		got  state
		want string
	}{
		{state{}.adopt(waiting), "prepare: reclaim"},
		{recovering, "transfer: recover"},
		{recovering.adopt(waiting).finish(failed), "transfer: recover"},
		{recovering.finish(refused), "transfer: report refusal"},
		{recovering.finish(succeeded).adopt(waiting), "transfer: report transfer"},
		{recovering.finish(succeeded).adopt(transferred), "receive: receive, receives"},
		// A restart must not drop what has been written since the transfer.
		{state{}.adopt(transferred), "receive: receive, receives"},
		{state{}.adopt(transferred).finish(succeeded).adopt(transferred), "complete: report target-done, receives"},
		{target.adopt(transferred), "receive: receive, receives"},
		{target.finish(succeeded).adopt(transferred), "complete: report target-done, receives"},
		{source.adopt(merging), "transfer: merge, keeps"},
		{source.adopt(merging).finish(succeeded).adopt(merging), "transfer: report transfer, keeps"},
		{source.adopt(merging).finish(refused), "transfer: merge, keeps"},
	} {
		if got := describe(test.got); got != test.want || test.got.role != Heir {
			t.Errorf("case %d: got %q, want %q", i, got, test.want)
		}
	}
}
