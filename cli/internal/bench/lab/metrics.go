package lab

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"strconv"
	"strings"
	"time"
)

// httpOffset is where a node's HTTP port lies by default.
const httpOffset = 1000

// Metrics is a data node's counters and gauges at one moment.
type Metrics struct {
	At time.Time
	// Operations counts those that native sessions have completed, and Hits those of them that memory served.
	Operations, Hits      float64
	Pending               float64
	Sessions, Connections float64
	Keys                  float64
	CPUSeconds            float64
	ResidentBytes         float64
}

// scraper spares the nodes the work of compressing.
var scraper = http.Client{Transport: &http.Transport{DisableCompression: true}}

// Metrics scrapes a data node. It starts no process, so it can be called many times a second.
func (s *Server) Metrics(ctx context.Context) (Metrics, error) {
	host, port, _ := net.SplitHostPort(s.Addr) // freeAddr wrote it.
	number, _ := strconv.Atoi(port)
	url := "http://" + net.JoinHostPort(host, strconv.Itoa(number+httpOffset)) + "/metrics"
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return Metrics{}, err
	}
	began := time.Now()
	response, err := scraper.Do(request)
	if err != nil {
		return Metrics{}, err
	}
	defer response.Body.Close()
	// The node read its counters at some time in between.
	at := began.Add(time.Since(began) / 2)
	text, err := io.ReadAll(response.Body)
	if err != nil {
		return Metrics{}, err
	}
	return parseMetrics(string(text), at)
}

// parseMetrics fails if a metric is missing, whose zero would pass for a count.
func parseMetrics(text string, at time.Time) (_ Metrics, err error) {
	value := func(name string) (v float64) {
		_, rest, _ := strings.Cut(text, "\n"+name+" ")
		if _, failure := fmt.Sscan(rest, &v); failure != nil {
			err = fmt.Errorf("the node's metrics lack %s: %.200s", name, text)
		}
		return v
	}
	from := func(tier string) float64 {
		return value(`remuda_operations_total{protocol="native",tier="` + tier + `"}`)
	}
	m := Metrics{
		At: at, Operations: from("memory") + from("disk") + from("shared"), Hits: from("memory"),
		Pending: value("remuda_pending_operations"), Keys: value("remuda_keys"),
		Sessions: value("remuda_sessions"), Connections: value("remuda_connections"),
		CPUSeconds: value("process_cpu_seconds_total"), ResidentBytes: value("process_resident_memory_bytes"),
	}
	return m, err
}
