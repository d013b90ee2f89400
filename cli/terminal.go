package cli

import (
	"io"
	"os"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/mattn/go-isatty"
	"github.com/vbauerster/mpb/v8"
	"github.com/vbauerster/mpb/v8/decor"
)

func isTerminal(stream any) bool {
	file, ok := stream.(*os.File)
	return ok && isatty.IsTerminal(file.Fd())
}

// printable returns user bytes as they are, or quoted as in Go if they could
// drive a terminal, break a line, or be taken for the quoted form. The
// characters in allowed count as harmless.
func printable(data []byte, allowed string) string {
	text := string(data)
	harmful := func(r rune) bool { return !strconv.IsGraphic(r) && !strings.ContainsRune(allowed, r) }
	if text == "" || text[0] == '"' || !utf8.ValidString(text) || strings.ContainsFunc(text, harmful) {
		return strconv.QuoteToGraphic(text)
	}
	return text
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
