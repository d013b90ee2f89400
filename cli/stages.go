package cli

import (
	"fmt"
	"io"
	"sync/atomic"
	"time"

	"github.com/vbauerster/mpb/v8"
	"github.com/vbauerster/mpb/v8/decor"

	"github.com/remudadb/remuda/dataplane"
)

// showStages shows progress as a bar on a terminal, and as lines elsewhere.
func showStages(out io.Writer) (watch dataplane.BackupWatcher, remove func()) {
	if isTerminal(out) {
		return stageBar(out)
	}
	return stageLines(out, lineInterval), func() {}
}

// stageLines prints at most a line per interval, and so none for a quick job.
func stageLines(out io.Writer, interval time.Duration) dataplane.BackupWatcher {
	last := time.Now()
	return func(stage string, done float64) {
		if time.Since(last) >= interval {
			last = time.Now()
			fmt.Fprintf(out, "%s: %d%%\n", stage, int(100*done))
		}
	}
}

func stageBar(terminal io.Writer) (watch dataplane.BackupWatcher, remove func()) {
	const steps = 1000
	var name atomic.Pointer[string]
	name.Store(new("starting"))
	display := mpb.New(mpb.WithOutput(terminal), mpb.WithWidth(40))
	// With no total at first, the bar does not complete by itself: the next stage starts it over.
	bar := display.AddBar(0, mpb.PrependDecorators(decor.Any(func(decor.Statistics) string { return *name.Load() })),
		mpb.AppendDecorators(decor.Percentage()))
	bar.SetTotal(steps, false)
	watch = func(stage string, done float64) {
		name.Store(&stage)
		bar.SetCurrent(int64(steps * done))
	}
	return watch, func() {
		bar.Abort(true)
		display.Wait()
	}
}

// watchReading shows how much of an input has been read, until it is closed.
// Without a size it shows a spinner.
func watchReading(terminal io.Writer, stage string, size int64, input io.Reader) io.ReadCloser {
	display := mpb.New(mpb.WithOutput(terminal), mpb.WithWidth(40))
	var style mpb.BarFillerBuilder = mpb.SpinnerStyle().PositionLeft()
	amount := decor.Current(decor.SizeB1024(0), "% .1f")
	if size > 0 {
		style, amount = mpb.BarStyle(), decor.Counters(decor.SizeB1024(0), "% .1f / % .1f")
	}
	bar := display.New(size, style, mpb.BarRemoveOnComplete(), mpb.PrependDecorators(decor.Name(stage)),
		mpb.AppendDecorators(amount, decor.AverageSpeed(decor.SizeB1024(0), "  % .1f")))
	return watched{input, display, bar}
}

type watched struct {
	input   io.Reader
	display *mpb.Progress
	bar     *mpb.Bar
}

func (w watched) Read(p []byte) (int, error) {
	n, err := w.input.Read(p)
	w.bar.IncrBy(n)
	return n, err
}

func (w watched) Close() error {
	w.bar.Abort(true)
	w.display.Wait()
	return nil
}
