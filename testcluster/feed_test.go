package testcluster_test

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
	"github.com/remudadb/remuda/testcluster"
)

// feedThroughKills pipes rows to a command, kills the node again and again
// meanwhile, and returns what the store holds afterwards.
func feedThroughKills(t *testing.T, header string, rowsPerRound int, row func(*rand.Rand) string, args ...string) map[string]string {
	c := testcluster.New(t, testcluster.Options{})
	input, pipe := io.Pipe()
	defer input.Close()
	command := c.Command(args...)
	command.Stdin = input
	process, tr := command.Start(t), newTraffic(t)
	tr.workers.Go(func() {
		defer pipe.Close()
		rows, random := bufio.NewWriter(pipe), rand.New(rand.NewPCG(3, 3))
		_, err := rows.WriteString(header)
		for ; err == nil && tr.going(); tr.rounds.Add(1) {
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
		first := reportOf(t, c.Data[0]).DurableCommit
		testcluster.Eventually(t, "a commit", func() bool { return reportOf(t, c.Data[0]).DurableCommit > first+1 || process.Exited() })
		if process.Exited() {
			t.Fatalf("the command has ended: %+v", process.Wait())
		}
		tr.advance(1 + random.IntN(10))
		crash(c.Data[0])
	}
	tr.stop()
	succeeds(t, process.Wait())
	crash(c.Data[0])
	found := map[string]string{}
	for item, err := range dialPatiently(t, c.Addr()).Scan(t.Context(), client.ScanOptions{Values: true}) {
		must(t, err)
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
