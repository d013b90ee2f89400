package node

import (
	"net/http"
	"runtime"
	"runtime/debug"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/remudadb/remuda/dataplane"
	"github.com/remudadb/remuda/metaraft"
	"github.com/remudadb/remuda/metaraft/view"
)

// maxScrapes bounds those under way at one time.
const maxScrapes = 8

// metricsHandler has a registry of its own, since a process may run several nodes.
func (n *run) metricsHandler() http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector{n}, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: maxScrapes})
}

// collector reads a node's figures when it is scraped, and costs nothing in between.
type collector struct{ *run }

// Describe promises nothing, since the metrics depend on the node's role and state.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(metrics chan<- prometheus.Metric) {
	out, report := scrape(metrics), c.report()
	version := "unknown"
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		version = info.Main.Version
	}
	out.gauge("build_info", "The program's version.", 1, "version", version, "goversion", runtime.Version())
	out.gauge("node_info", "The node's name and role.", 1, "name", report.Name, "role", string(report.Role))
	for _, state := range []dataplane.State{dataplane.Starting, dataplane.Recovering, dataplane.Serving, dataplane.Failed, Retired} {
		out.flag("node_state", "1 for the state that the node is in.", report.State == state, "state", string(state))
	}
	out.flag("node_trouble", "1 if the node reports trouble, which remuda status names.", report.Trouble != "")
	out.gauge("gossip_lost_members", "Members that the node's gossip has for dead.", float64(len(report.LostTouch)))
	if m := c.known.Load(); m != nil {
		out.gauge("map_version", "The version of the node's cluster map.", float64(m.Version))
		out.gauge("cluster_migrations", "Migrations under way, by the node's map.", float64(len(m.Migrations)))
		out.gauge("cluster_adoptions", "Adoptions under way, by the node's map.", float64(len(m.Adoptions)))
	}
	if group := c.group.Load(); group != nil {
		out.raft(group.Stats())
	}
	if report.Role == view.Data {
		meters := c.server.Meters()
		out.clients(&report, &meters)
		out.storage(&report, &meters)
		out.migration(&report)
		if report.Tier != nil {
			out.tier(report.Tier, &meters)
		}
	}
}

func (s scrape) clients(r *Report, m *dataplane.Meters) {
	protocol := func(name string, done dataplane.ByTier, batches dataplane.Histogram) {
		for tier, count := range map[string]uint64{"memory": done.Memory, "disk": done.Disk, "shared": done.Shared} {
			s.counter("operations_total", "Completed operations, by the slowest tier that each had to read.", float64(count), "protocol", name, "tier", tier)
		}
		s.histogram("batch_duration_seconds", "Time to run a batch or a pipeline, for a random one in 8.", batches, "protocol", name)
	}
	protocol("native", m.Native, m.NativeBatches)
	protocol("redis", m.Redis, m.RedisBatches)
	s.gauge("pending_operations", "Operations that wait for the disk, the shared tier or a migration.", float64(m.Pending))
	s.gauge("connections", "Open connections to the client port.", float64(r.Connections))
	s.gauge("sessions", "Native sessions that the node knows.", float64(r.Sessions))
}

func (s scrape) storage(r *Report, m *dataplane.Meters) {
	s.gauge("slots", "Slots that the node owns.", float64(r.Slots))
	s.gauge("keys", "Keys in the node's slots.", float64(r.Keys))
	s.gauge("recovery_progress_ratio", "How far recovery has come.", r.Recovered)
	s.gauge("memory_used_bytes", "Memory in use.", float64(r.MemoryBytes))
	s.gauge("memory_limit_bytes", "The node's memory budget.", float64(r.MemoryLimit))
	s.gauge("index_bytes", "The part of the memory that the index takes.", float64(r.IndexBytes))
	s.gauge("disk_used_bytes", "The store's size on the local disk.", float64(r.DiskBytes))
	const coldRead = "Time to read a record that is not in memory, for a random one in 8."
	s.histogram("cold_read_duration_seconds", coldRead, m.DiskReads, "tier", "disk")
	s.histogram("cold_read_duration_seconds", coldRead, m.SharedReads, "tier", "shared")
	s.gauge("commit_lag_seconds", "Age of the oldest write that is not yet durable.", m.CommitLag.Seconds())
	s.counter("commits_total", "Commits made durable.", float64(m.Commits.Count))
	s.histogram("commit_duration_seconds", "Time to write and sync a commit.", m.Commits)
	s.counter("checkpoints_total", "Checkpoints taken.", float64(r.Checkpoints))
	s.counter("compactions_total", "Compactions begun.", float64(m.Compactions))
	s.counter("compaction_scanned_bytes_total", "Bytes of the log that compaction has passed over.", float64(m.CompactedBytes))
	s.counter("compaction_rewritten_bytes_total", "Bytes of live records that compaction has written again.", float64(m.RewrittenBytes))
}

func (s scrape) migration(r *Report) {
	s.counter("migration_received_keys_total", "Keys received in migrations and adoptions.", float64(r.MigratedKeys))
	s.counter("migration_received_bytes_total", "Bytes received in migrations and adoptions.", float64(r.MigratedBytes))
	if m := r.Migration; m != nil {
		s.gauge("migration_phase", "1 for the node's role and phase in a migration or an adoption.", 1, "role", m.Role, "phase", m.Phase)
		s.gauge("migration_progress_ratio", "How much a target or an heir has received.", m.Progress)
		s.flag("migration_trouble", "1 if something holds the migration up.", m.Trouble != "")
	}
}

func (s scrape) tier(t *dataplane.TierStats, m *dataplane.Meters) {
	for kind, count := range map[string]uint64{"put": t.Puts, "get": t.Gets, "list": t.Lists, "delete": t.Deletes} {
		s.counter("tier_requests_total", "Requests to the shared tier.", float64(count), "kind", kind)
	}
	s.counter("tier_failures_total", "Requests to the shared tier that failed.", float64(t.Failures))
	s.counter("tier_sent_bytes_total", "Bytes sent to the shared tier.", float64(t.BytesOut))
	s.counter("tier_received_bytes_total", "Bytes fetched from the shared tier.", float64(t.BytesIn))
	s.gauge("tier_used_bytes", "What the node's log, commits and checkpoint take in the shared tier.", float64(t.Bytes))
	s.gauge("lease_remaining_seconds", "What is left of the node's lease. At zero it serves nothing.", m.Lease.Seconds())
}

func (s scrape) raft(r metaraft.Stats) {
	s.flag("raft_leader", "1 if this member leads.", r.Leader)
	s.flag("raft_has_leader", "1 if this member knows of a leader.", r.HasLeader)
	s.gauge("raft_term", "The current term.", float64(r.Term))
	s.gauge("raft_commit_index", "The newest entry known to be committed.", float64(r.CommitIndex))
	s.gauge("raft_applied_index", "The newest entry handed to the state machine.", float64(r.AppliedIndex))
	if !r.LastContact.IsZero() {
		s.gauge("raft_last_contact_seconds", "Time since this member heard from a leader.", time.Since(r.LastContact).Seconds())
	}
}

// scrape takes metrics. Labels are given as names and values in turn.
type scrape chan<- prometheus.Metric

func describeMetric(name, help string, labels []string) *prometheus.Desc {
	fixed := prometheus.Labels{}
	for i := 0; i < len(labels); i += 2 {
		fixed[labels[i]] = labels[i+1]
	}
	return prometheus.NewDesc("remuda_"+name, help, nil, fixed)
}

func (s scrape) gauge(name, help string, value float64, labels ...string) {
	s <- prometheus.MustNewConstMetric(describeMetric(name, help, labels), prometheus.GaugeValue, value)
}

func (s scrape) flag(name, help string, set bool, labels ...string) {
	var value float64
	if set {
		value = 1
	}
	s.gauge(name, help, value, labels...)
}

func (s scrape) counter(name, help string, value float64, labels ...string) {
	s <- prometheus.MustNewConstMetric(describeMetric(name, help, labels), prometheus.CounterValue, value)
}

func (s scrape) histogram(name, help string, h dataplane.Histogram, labels ...string) {
	s <- prometheus.MustNewConstHistogram(describeMetric(name, help, labels), h.Count, h.Sum, h.AtMost)
}
