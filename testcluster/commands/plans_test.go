package commands_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/remudadb/remuda/metaraft/view"
	"github.com/remudadb/remuda/node"
	"github.com/remudadb/remuda/testcluster/internal/harness"
	"github.com/remudadb/remuda/testcluster/internal/workload"
)

// operated is a cluster in which d1 starts with all slots and some keys, and d2 with none.
type operated struct {
	*testing.T
	*harness.Cluster
}

const operatedKeys = 2000

func newOperated(t *testing.T, options harness.Options) operated {
	options.CommitInterval = 5 * time.Millisecond
	o := operated{t, harness.New(t, options)}
	o.AddDataNode().Start()
	o.WaitServing()
	workload.LoadRecords(t, harness.DialPatiently(t, o.Addr()), operatedKeys)
	return o
}

// says runs a command, which must succeed and print want.
func (o operated) says(want, command string) harness.Result {
	o.Helper()
	result := o.Cluster.Run(strings.Fields(command)...)
	if got := harness.Succeeds(o.T, result); !strings.Contains(got, want) {
		o.Fatalf("%s printed %q, want %q", command, got, want)
	}
	return result
}

func (o operated) refuses(want, command string) {
	o.Helper()
	harness.Fails(o.T, o.Cluster.Run(strings.Fields(command)...), 1, want)
}

func (o operated) status() (status node.Status) {
	o.Helper()
	harness.Must(o.T, json.Unmarshal([]byte(o.Cluster.Run("status", "--json").Stdout), &status))
	return status
}

// settled checks, at once, that nothing moves and that the data nodes are as want has them, with all keys.
func (o operated) settled(want string) {
	o.Helper()
	status, keys := o.status(), int64(0)
	var got []string
	for _, report := range status.Nodes {
		if keys += report.Keys; report.Role == view.Data {
			got = append(got, fmt.Sprint(report.Name, " ", report.State, " ", report.Slots))
		}
	}
	if strings.Join(got, ", ") != want || keys != operatedKeys || len(status.Migrations) != 0 || status.Plan != nil {
		o.Fatalf("got %q with %d keys, migrations %+v and plan %+v; want %q", got, keys, status.Migrations, status.Plan, want)
	}
}

// transferAndLose starts a plan, and has n die at a failpoint that follows the
// first transfer. It returns the command that cancels that migration.
func (o operated) transferAndLose(n *harness.Node, failpoint string) string {
	o.Helper()
	n.Env = []string{"REMUDA_FAILPOINT=" + failpoint + ":1"}
	n.Restart()
	o.WaitServing()
	o.says("running", "migrate --from d1 --to d2 --slots 0-999 --detach")
	if err := n.Wait(); !errors.Is(err, harness.ErrKilled) {
		o.Fatalf("the node ended with %v", err)
	}
	n.Env = nil
	var migrations []node.Migration
	harness.Eventually(o.T, "status to show the transfer", func() bool {
		status, _ := o.Meta.Status()
		migrations = status.Migrations
		return len(migrations) == 1 && migrations[0].Transferred
	})
	return fmt.Sprint("cancel ", migrations[0].ID)
}

func TestMigrateIsSafeToRepeat(t *testing.T) {
	for _, off := range []bool{false, true} {
		t.Run(fmt.Sprint("commits off ", off), func(t *testing.T) {
			o := newOperated(t, harness.Options{InProcess: true, CommitsOff: off})
			o.says("d1 to d2: 1638 slots (14746-16383)\ndry run", "migrate --from d1 --to d2 --fraction 10% --dry-run")
			o.settled("d1 serving 16384, d2 serving 0")
			o.says("moved 1638 slots", "migrate --from d1 --to d2 --fraction 10%")
			o.settled("d1 serving 14746, d2 serving 1638")
			o.says("nothing to do", "migrate --from d1 --to d2 --fraction 10%")
			o.says("moved 384 slots", "migrate --from d2 --to d1 --slots 0-9,16000-16383")
			o.says("nothing to do", "migrate --from d2 --to d1 --slots 0-9,16000-16383")
			o.settled("d1 serving 15130, d2 serving 1254")
			// Seven steps and two, or one for each whole move.
			steps := map[bool]int{false: 9, true: 2}[off]
			o.says("nothing to do", fmt.Sprint("cancel ", steps))
			o.refuses("there is no migration", fmt.Sprint("cancel ", steps+1))
		})
	}
}

func TestANodeScalesOutRetiresAndIsReplaced(t *testing.T) {
	o := newOperated(t, harness.Options{InProcess: true, CommitsOff: true})
	o.says("moved 8192 slots", "scale-out d2")
	o.says("nothing to do", "rebalance --by slots")
	o.says("d2 has retired", "scale-in d2")
	o.settled("d1 serving 16384, d2 retired 0")
	o.says("moved 8192 slots", "scale-out d2")
	o.says("d2 has retired", "scale-in d2")
	o.Data[1].Stop()
	o.says("retired", "status")
	o.says("d1 checkpointed", "checkpoint")
	o.says("nothing to do", "scale-in d2")
	o.says("nothing to do", "rebalance")
	o.refuses("only active data node", "scale-in d1")
	o.refuses("has been scaled in", "migrate --from d1 --to d2 --slots 7")

	successor := o.AddDataNode()
	successor.Config.Name = "d2"
	successor.Start()
	o.WaitServing()
	o.says("moved 8192 slots", "rebalance")
	o.settled("d1 serving 8192, d2 serving 8192")
}

func TestAPlanOutlivesItsLeaderAndTheNodeThatWasAsked(t *testing.T) {
	o := newOperated(t, harness.Options{MetaNodes: 3})
	const migrate = "migrate --from d1 --to d2 --slots 0-999"
	o.Data[1].Stop()
	o.says("running", migrate+" --detach")
	o.refuses("plan 1 ("+migrate+") is still running", "scale-out d2")
	o.says("plan 1 ("+migrate+"): running, 0 of 1000 slots moved", "status")

	leader := o.Leader()
	follower := o.Command(append(strings.Fields(migrate), "--addr", leader.Addr())...).Start(t)
	follower.Await(`d1 to d2: 1000 slots`)
	leader.Kill()
	o.Data[1].Start()
	if got := harness.Succeeds(t, follower.Wait()); !strings.Contains(got, "moved 1000 slots") {
		t.Errorf("got %q", got)
	}
	harness.Eventually(t, "d1 to hear", func() bool { return len(o.status().Migrations) == 0 })
	o.settled("d1 serving 15384, d2 serving 1000")
}

func TestCancelBeforeAndAfterTheTransfer(t *testing.T) {
	o := newOperated(t, harness.Options{})
	d2 := o.Data[1]
	cancel := o.transferAndLose(d2, "target-received-page")
	if table := o.Cluster.Run("status").Stdout; !strings.Contains(table, ": d1 to d2, 256 slots (0-255), phase ") {
		t.Errorf("status does not show the migration:\n%s", table)
	}
	o.says("then move back to d1", cancel+" --detach")
	d2.Start()
	o.says("migration", cancel)
	o.settled("d1 serving 16384, d2 serving 0")

	d2.Stop()
	waiting := o.Command("scale-out", "d2").Start(t)
	waiting.Await(`d1 to d2: 8192 slots`)
	cancel = fmt.Sprint("cancel ", o.status().Plan.LastMigration)
	o.says("dry run", cancel+" --dry-run")
	o.says("cancelled, 0 of 8192 slots moved", cancel)
	if result := waiting.Wait(); result.Code != 1 || !strings.Contains(result.Stderr, "an operator cancelled migration") {
		t.Errorf("the scale-out ended with %+v", result)
	}
	o.settled("d1 serving 16384, d2 unreachable 0")
}

func TestForceWithoutTheTargetReturnsTheSlots(t *testing.T) {
	o := newOperated(t, harness.Options{})
	cancel := o.transferAndLose(o.Data[1], "target-received-page")
	if result := o.says("return to d1", cancel+" --force"); !strings.Contains(result.Stderr, "this will lose every write and delete in slots 0-255") {
		t.Errorf("it warned %q", result.Stderr)
	}
	o.says("16384 of 16384 slots served", "status --wait 2m")
	o.settled("d1 serving 16384, d2 unreachable 0")
}

func TestForceWithoutTheSourceLeavesTheTargetServing(t *testing.T) {
	o := newOperated(t, harness.Options{})
	cancel := o.transferAndLose(o.Data[0], "after-report-transfer")
	at := " --addr " + o.Data[1].Addr()
	o.says("loss: every key of slots 0-255 that d2 has not yet received", cancel+" --force"+at)
	key := 0
	for view.SlotOf(fmt.Append(nil, "new", key)) > 255 {
		key++
	}
	o.says("1\n", fmt.Sprint("incr new", key, at))
}
