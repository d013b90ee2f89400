package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/remudadb/remuda/cli/internal/bench/lab"
)

const (
	ingestRows    = 20_000_000
	ingestDevices = 100_000
)

// ingest times the whole command on a file: its check, its writes and their commit.
func (r *rig) ingest(ctx context.Context) error {
	path := filepath.Join(r.Dir, "events.csv")
	for _, rows := range []int{ingestRows / 10, ingestRows} {
		sums, err := writeEvents(path, rows)
		if err != nil {
			return err
		}
		// The events are all of one day, so windows only lengthen the keys.
		for _, c := range []struct{ label, flags, suffix string }{
			{"sums", "", ""},
			{"by day", "--time time --bucket 1d", ":2026-01-02T00:00:00Z"},
			{"with --ttl", "--ttl 1h", ""},
		} {
			err := r.WithRemuda(ctx, nil, func(s lab.Remuda) error {
				args := append([]string{"ingest", path, "--addr", s.Addr, "--key", "device", "--sum", "bytes"}, strings.Fields(c.flags)...)
				took, cpu, peak, err := r.watch(ctx, args)
				if err == nil {
					err = r.verifySums(ctx, s.Addr, c.suffix, sums)
				}
				if err == nil {
					r.report(fmt.Sprintf("%d M rows, %s", rows/1e6, c.label), "%.2f M rows/s; the command takes %.0f ns of CPU a row, and %s at its peak",
						float64(rows)/took.Seconds()/1e6, float64(cpu)/float64(rows), humanize.IBytes(peak))
				}
				return err
			})
			if err != nil {
				return err
			}
		}
	}
	return os.Remove(path)
}

// writeEvents returns the sum of bytes for each device.
func writeEvents(path string, rows int) (map[string]int64, error) {
	file, err := os.Create(path)
	if err != nil {
		return nil, err
	}
	out, random, sums := bufio.NewWriter(file), rand.New(rand.NewPCG(1, 2)), map[string]int64{}
	fmt.Fprintln(out, "time,device,kind,bytes")
	day := time.Date(2026, 1, 2, 0, 0, 0, 0, time.UTC)
	for i := range rows {
		device, size := "device-"+strconv.Itoa(random.IntN(ingestDevices)), random.Int64N(10_000)
		sums[device] += size
		fmt.Fprintf(out, "%s,%s,click,%d\n", day.Add(24*time.Hour/time.Duration(rows)*time.Duration(i)).Format(time.RFC3339), device, size)
	}
	return sums, errors.Join(out.Flush(), file.Close())
}

// watch runs a command of Remuda's. It samples the peak resident memory, because
// the figure that the kernel gives at the exit includes that of the parent.
func (r *rig) watch(ctx context.Context, args []string) (took, cpu time.Duration, peak uint64, err error) {
	cmd := lab.Command(ctx, r.Binary, args...)
	cmd.Stderr = os.Stderr
	start := time.Now()
	if err := cmd.Start(); err != nil {
		return 0, 0, 0, err
	}
	process, exited := lab.Server{PID: cmd.Process.Pid}, make(chan error)
	go func() { exited <- cmd.Wait() }()
	for {
		select {
		case err := <-exited:
			return time.Since(start), cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime(), peak, err
		case <-time.After(lab.PollEvery):
			resident, _ := process.PeakResident() // fails once it has exited
			peak = max(peak, resident)
		}
	}
}

func (r *rig) verifySums(ctx context.Context, addr, suffix string, want map[string]int64) error {
	text, err := lab.Output(ctx, r.Binary, "scan", "--values", "--addr", addr)
	if err != nil {
		return err
	}
	got := map[string]int64{}
	for line := range strings.Lines(string(text)) {
		device, sum, _ := strings.Cut(strings.TrimSpace(line), suffix+"\t")
		if got[device], err = strconv.ParseInt(sum, 10, 64); err != nil {
			return fmt.Errorf("the cluster holds %q: %w", line, err)
		}
	}
	if !maps.Equal(got, want) {
		return fmt.Errorf("the %d sums in the cluster are not the %d of the file", len(got), len(want))
	}
	return nil
}
