package commands_test

import (
	"context"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/chromedp/cdproto/log"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"

	"github.com/remudadb/remuda/testcluster/internal/harness"
)

// page is a dashboard in headless Chromium. It fails the test if it asks
// another origin for anything, or logs an error other than a failed poll.
type page struct {
	t      *testing.T
	ctx    context.Context
	origin string

	mu     sync.Mutex
	faults []string
}

func openPage(t *testing.T, origin string, width int64) *page {
	t.Helper()
	options := append(slices.Clone(chromedp.DefaultExecAllocatorOptions[:]), chromedp.ExecPath("chromium"), chromedp.DisableGPU,
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true), chromedp.Flag("no-sandbox", os.Geteuid() == 0))
	p := &page{t: t, origin: origin}
	allocator, stop := chromedp.NewExecAllocator(context.WithoutCancel(t.Context()), options...)
	p.ctx, _ = chromedp.NewContext(allocator, chromedp.WithListener(p.hear))
	t.Cleanup(func() {
		if t.Failed() {
			text, _ := chromedp.Run(p.ctx, chromedp.Evaluate[string]("document.body.innerText"))
			t.Logf("the page says:\n%s", text)
		}
		stop()
		p.check()
	})
	p.do(chromedp.EmulateViewport(width, 1000), chromedp.Navigate(origin+"/"))
	return p
}

func needChromium(t *testing.T) {
	t.Helper()
	if !harness.Installed(t, "chromium", "chromium", "--version") {
		t.SkipNow()
	}
}

func (p *page) hear(event any) {
	var fault string
	switch e := event.(type) {
	case *network.EventRequestWillBeSent:
		if !strings.HasPrefix(e.Request.URL, p.origin+"/") {
			fault = "a request for " + e.Request.URL
		}
	case *runtime.EventExceptionThrown:
		fault = fmt.Sprintf("an exception: %+v", e.ExceptionDetails.Exception)
	case *runtime.EventConsoleAPICalled:
		fault = fmt.Sprintf("a call of console.%s", e.Type)
	case *log.EventEntryAdded:
		if e.Entry.Level == log.EntryLevelError && (e.Entry.Source != log.EntrySourceNetwork || e.Entry.URL != p.origin+"/v1/dashboard") {
			fault = e.Entry.Text + " " + e.Entry.URL
		}
	}
	if fault != "" {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.faults = append(p.faults, fault)
	}
}

func (p *page) check() {
	p.t.Helper()
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.faults) > 0 {
		p.t.Fatalf("the browser saw %q", p.faults)
	}
}

func (p *page) do(steps ...chromedp.Action[chromedp.Void]) {
	p.t.Helper()
	harness.Must(p.t, chromedp.Do(p.ctx, steps...))
}

func evaluate[T any](p *page, expression string) T {
	p.t.Helper()
	p.check()
	value, err := chromedp.Run(p.ctx, chromedp.Evaluate[T](expression))
	harness.Must(p.t, err)
	return value
}

// await waits until a JavaScript expression is true.
func (p *page) await(expression string) {
	p.t.Helper()
	harness.Eventually(p.t, expression, func() bool { return evaluate[bool](p, "Boolean("+expression+")") })
}

// shows waits until an element is visible and its text matches a JavaScript pattern.
func (p *page) shows(selector, pattern string) {
	p.t.Helper()
	p.await(fmt.Sprintf("[...document.querySelectorAll(%q)].some(e => e.checkVisibility() && new RegExp(%q).test(e.textContent))", selector, pattern))
}

// point moves the mouse to a place in an element, given in fractions of its size.
func (p *page) point(selector string, across, down float64) {
	p.t.Helper()
	box := evaluate[struct{ X, Y, Width, Height float64 }](p, fmt.Sprintf(
		"(({x, y, width, height}) => ({X: x, Y: y, Width: width, Height: height}))(document.querySelector(%q).getBoundingClientRect())", selector))
	p.do(chromedp.MouseEvent("mouseMoved", box.X+across*box.Width, box.Y+down*box.Height))
}

// pixel is an expression for a slot's colour on a canvas.
func pixel(canvas string, slot int) string {
	return fmt.Sprintf("String(document.getElementById(%q).getContext('2d').getImageData(%d, %d, 1, 1).data)", canvas, slot%256, slot/256)
}
