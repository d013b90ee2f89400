package cli

import (
	"strings"

	"github.com/urfave/cli/v2"
)

// examples has what --help shows for each command, under the command's full
// name. A test parses them all.
var examples = map[string][]string{
	"up": {"remuda up", "remuda up --dir /var/lib/remuda --data-nodes 2 --memory 4GiB"},
	"node": {
		"remuda node --role meta --name m1 --dir m1 --listen 127.0.0.1:7500",
		"remuda node --role data --name d1 --dir d1 --listen 127.0.0.1:7400 --join 127.0.0.1:7500",
		"remuda node --config /etc/remuda/data.toml",
	},
	"meta":         {"remuda meta remove m3"},
	"meta remove":  {"remuda meta remove m3"},
	"meta recover": {"remuda meta recover --addr 127.0.0.1:7500"},
	"demo":         {"remuda demo", "remuda demo --counters 100000 --pause 1s"},

	"ingest": {
		"remuda ingest events.csv --key device --sum bytes",
		"remuda ingest events.jsonl.zst --key user.id --time at --bucket 1h --ttl 30d",
		"remuda ingest access.log.gz --key 6 --time 4 --bucket 1d --prefix status:",
	},
	"get":        {"remuda get sensor-7"},
	"set":        {"remuda set session:42 open --ttl 30m"},
	"del":        {"remuda del sensor-7 sensor-8"},
	"incr":       {"remuda incr stock -5"},
	"scan":       {"remuda scan --match 'sensor-*' --values"},
	"export":     {"remuda export > keys.jsonl", "remuda export --format csv > counts.csv"},
	"import":     {"remuda import keys.jsonl", "remuda import redis://localhost:6379 --match 'user:*'"},
	"status":     {"remuda status --wait 30s", "remuda status --json"},
	"checkpoint": {"remuda checkpoint"},
	"compact":    {"remuda compact"},
	"backup":     {"remuda backup s3://bucket/backups/monday"},
	"restore":    {"remuda restore s3://bucket/backups/monday"},
	"bench":      {"remuda bench --workload f --keys 1000000 --duration 10s"},

	"scale-out": {"remuda scale-out d2 --dry-run", "remuda scale-out d2"},
	"scale-in":  {"remuda scale-in d1"},
	"rebalance": {"remuda rebalance --by slots --dry-run", "remuda rebalance --by load", "remuda rebalance --auto on"},
	"migrate":   {"remuda migrate --from d1 --to d2 --slots 0-1637", "remuda migrate --from d1 --to d2 --fraction 10%"},
	"cancel":    {"remuda cancel 7"},
	"failover":  {"remuda failover d1 --dry-run"},

	"version":    {"remuda version --json"},
	"completion": {"remuda completion bash > ~/.local/share/bash-completion/completions/remuda"},
}

// addExamples ends a command's description with its examples.
func addExamples(command *cli.Command, fullName string) {
	if lines := examples[fullName]; len(lines) > 0 {
		command.Description = strings.TrimSpace(strings.TrimSpace(command.Description) + "\n\nExamples:\n  " + strings.Join(lines, "\n  "))
	}
}
