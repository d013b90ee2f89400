package storage_test

import (
	"bufio"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"

	"github.com/remudadb/remuda/dataplane/client"
	"github.com/remudadb/remuda/testcluster/internal/harness"
	"github.com/remudadb/remuda/testcluster/internal/workload"
)

// feedThroughKills pipes rows to a command, kills the node again and again
// meanwhile, and returns what the store holds afterwards.
func feedThroughKills(t *testing.T, header string, rowsPerRound int, row func(*rand.Rand) string, args ...string) map[string]string {
	c := harness.New(t, harness.Options{})
	input, pipe := io.Pipe()
	defer input.Close()
	command := c.Command(args...)
	command.Stdin = input
	process, tr := command.Start(t), workload.NewTraffic(t)
	tr.Workers.Go(func() {
		defer pipe.Close()
		rows, random := bufio.NewWriter(pipe), rand.New(rand.NewPCG(3, 3))
		_, err := rows.WriteString(header)
		for ; err == nil && tr.Going(); tr.Rounds.Add(1) {
			for range rowsPerRound {
				_, err = rows.WriteString(row(random))
			}
		}
		_ = rows.Flush() // Rows that go missing show in the totals.
	})
	random := rand.New(rand.NewPCG(4, 4))
	for range 6 {
		c.WaitServing()
		// Only a commit shows that the command has found the node again.
		first := harness.ReportOf(t, c.Data[0]).DurableCommit
		harness.Eventually(t, "a commit", func() bool { return harness.ReportOf(t, c.Data[0]).DurableCommit > first+1 || process.Exited() })
		if process.Exited() {
			t.Fatalf("the command has ended: %+v", process.Wait())
		}
		tr.Advance(1 + random.IntN(10))
		c.Data[0].Crash()
	}
	tr.Stop()
	harness.Succeeds(t, process.Wait())
	c.Data[0].Crash()
	found := map[string]string{}
	for item, err := range harness.DialPatiently(t, c.Addr()).Scan(t.Context(), client.ScanOptions{Values: true}) {
		harness.Must(t, err)
		found[string(item.Key)] = string(item.Value)
	}
	return found
}

func TestIngestCountsEachRowOnceThroughKills(t *testing.T) {
	t.Parallel()
	sums := make([]int, 20_000)
	found := feedThroughKills(t, "device,bytes\n", 5000, func(random *rand.Rand) string {
		device, bytes := random.IntN(len(sums)), 1+random.IntN(1000)
		sums[device] += bytes
		return fmt.Sprintf("%d,%d\n", device, bytes)
	}, "ingest", "-", "--key", "device", "--sum", "bytes")
	for device, sum := range sums {
		if got := found[strconv.Itoa(device)]; got != strconv.Itoa(sum) && (got != "" || sum != 0) {
			t.Fatalf("device %d has %q, want %d", device, got, sum)
		}
	}
}

func TestImportKeepsEachKeysLastRowThroughKills(t *testing.T) {
	t.Parallel()
	last, padding := map[string]string{}, strings.Repeat("v", 200)
	found := feedThroughKills(t, "key,value\n", 1000, func(random *rand.Rand) string {
		key, value := strconv.Itoa(random.IntN(200_000)), strconv.Itoa(random.Int())+padding
		last[key] = value
		return key + "," + value + "\n"
	}, "import", "-")
	if !maps.Equal(found, last) {
		t.Errorf("the %d keys that were found differ from the %d that were imported", len(found), len(last))
	}
}

func TestIngestCountsOnceThroughCrashes(t *testing.T) {
	cluster := harness.New(t, harness.Options{})
	const rounds, devices, repeats = 4, 100, 500
	var round, want strings.Builder
	for device := range devices {
		fmt.Fprintf(&round, "d%d\n", device)
		fmt.Fprintf(&want, "d%d\t%d\n", device, rounds*repeats)
	}
	stdin, events := io.Pipe()
	defer events.Close()
	command := cluster.Command("ingest", "-", "--key", "device")
	command.Stdin = io.MultiReader(strings.NewReader("device\n"), stdin)
	ingest := command.Start(t)
	for i := range rounds {
		// More than a pipe holds, so the ingest is at work when this returns.
		if _, err := io.WriteString(events, strings.Repeat(round.String(), repeats)); err != nil {
			t.Fatal(err)
		}
		if i < rounds-1 {
			cluster.Data[0].Kill()
			cluster.Data[0].Start()
		}
	}
	events.Close()
	if got := ingest.Wait(); got.Code != 0 {
		t.Fatalf("%+v", got)
	}
	cluster.Data[0].Kill() // what ingest reported is durable
	cluster.Data[0].Start()
	cluster.WaitServing()
	if got := harness.Succeeds(t, cluster.Run("scan", "--values")); !harness.SameLines(got, want.String()) {
		t.Errorf("got %.500q, want %.500q", got, want.String())
	}
}
