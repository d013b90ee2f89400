package resp

import (
	"bytes"
	"slices"
	"strconv"

	"github.com/remudadb/remuda/dataplane/internal/glob"
	"github.com/remudadb/remuda/dataplane/internal/op"
)

func (b *backend) journaled() bool { return b.Store != nil && b.Store.Journaled() }

// settings are those of Redis's that mean something here, with the values that come closest.
func (b *backend) settings() [][2]string {
	journal, sync := "no", "everysec"
	if b.journaled() {
		journal = "yes"
	}
	if b.AckDurable {
		sync = "always"
	}
	return [][2]string{
		{"appendfsync", sync},
		{"appendonly", journal},
		{"client-query-buffer-limit", strconv.Itoa(maxRequest)},
		{"cluster-enabled", "yes"},
		{"cluster-require-full-coverage", "no"},
		{"databases", "1"},
		{"maxmemory", strconv.FormatInt(b.Budget.Total(), 10)},
		{"maxmemory-policy", "noeviction"},
		{"notify-keyspace-events", ""},
		{"proto-max-bulk-len", strconv.Itoa(op.MaxValue)},
		{"save", ""},
		{"timeout", "0"},
	}
}

func configGet(c *call) {
	var found []string
	for _, setting := range c.client.backend.settings() {
		name, patterns := setting[0], c.args[2:]
		if i := slices.IndexFunc(patterns, func(pattern []byte) bool { return matchesName(pattern, name) }); i >= 0 {
			// Redis repeats an exact name as it was spelled.
			if is(patterns[i], name) {
				name = string(patterns[i])
			}
			found = append(found, name, setting[1])
		}
	}
	c.pairs(len(found) / 2)
	c.texts(found...)
}

// matchesName matches a name in lower case against a pattern in any case.
func matchesName(pattern []byte, name string) bool {
	return len(pattern) <= maxPattern && glob.Match(bytes.ToLower(pattern), []byte(name))
}
