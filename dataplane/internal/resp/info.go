package resp

import (
	"fmt"
	"math/bits"
	"os"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/store"
)

// report is the text of INFO.
type report struct {
	strings.Builder
	// wanted names sections, and shown says whether the present one is among them.
	wanted [][]byte
	shown  bool
}

func (r *report) section(title string) {
	name := strings.ToLower(title)
	r.shown = len(r.wanted) == 0 || slices.ContainsFunc(r.wanted, func(w []byte) bool {
		return is(w, name) || is(w, "default") || is(w, "all") || is(w, "everything")
	})
	if !r.shown {
		return
	}
	if r.Len() > 0 {
		r.WriteString("\r\n")
	}
	r.WriteString("# " + title + "\r\n")
}

func (r *report) add(name string, value any) {
	if r.shown {
		fmt.Fprintf(r, "%s:%v\r\n", name, value)
	}
}

func (r *report) choose(name string, first bool, a, b any) {
	if first {
		r.add(name, a)
	} else {
		r.add(name, b)
	}
}

func (r *report) size(name string, bytes int64) {
	r.add(name, bytes)
	r.add(name+"_human", fmt.Sprintf("%.2fM", float64(bytes)/(1<<20)))
}

func info(c *call) {
	s, b, r := c.client.server, c.client.backend, &report{wanted: c.args[1:]}
	var stats store.Stats
	if b.Store != nil {
		stats = b.Store.Stats()
	}
	s.mu.Lock()
	connected, opened := len(s.clients), s.opened
	s.mu.Unlock()
	uptime := int64(time.Since(s.started) / time.Second)

	r.section("Server")
	r.add("redis_version", redisVersion)
	r.add("redis_mode", mode)
	r.add("server_name", "remuda")
	r.add("os", runtime.GOOS+" "+runtime.GOARCH)
	r.add("arch_bits", bits.UintSize)
	r.add("process_id", os.Getpid())
	r.add("tcp_port", splitAddress(c.client.LocalAddr().String()).port)
	r.add("server_time_usec", time.Now().UnixMicro())
	r.add("uptime_in_seconds", uptime)
	r.add("uptime_in_days", uptime/(24*60*60))

	r.section("Clients")
	r.add("connected_clients", connected)
	r.add("blocked_clients", 0)

	r.section("Memory")
	r.size("used_memory", stats.MemoryBytes)
	r.size("maxmemory", b.Budget.Total())
	r.add("maxmemory_policy", "noeviction")
	r.add("remuda_index_bytes", stats.IndexBytes)

	r.section("Persistence")
	// Clients wait for loading to end, which it never would on a node without data.
	r.choose("loading", b.Store == nil && !s.holdsNoData(), 1, 0)
	r.choose("rdb_bgsave_in_progress", s.saving.Load(), 1, 0)
	r.add("rdb_last_save_time", s.saved.Load())
	r.choose("rdb_last_bgsave_status", s.saveFailed.Load(), "err", "ok")
	r.choose("aof_enabled", b.journaled(), 1, 0)
	r.add("aof_rewrite_in_progress", 0)
	r.choose("aof_last_write_status", stats.Trouble != nil, "err", "ok")
	r.add("remuda_disk_bytes", stats.DiskBytes)

	r.section("Stats")
	r.add("total_connections_received", opened)
	r.add("total_commands_processed", s.commands.Load())
	r.add("evicted_keys", 0)
	r.add("remuda_disk_reads", stats.DiskReads)

	r.section("Replication")
	r.add("role", "master")
	r.add("connected_slaves", 0)

	r.section("Cluster")
	r.add("cluster_enabled", 1)

	if r.section("Keyspace"); stats.Keys > 0 {
		r.add("db0", fmt.Sprintf("keys=%d,expires=0,avg_ttl=0", stats.Keys))
	}
	c.verbatim(r.String())
}
