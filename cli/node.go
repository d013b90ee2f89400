package cli

import (
	"cmp"
	"fmt"
	"math"
	"os"
	"runtime"
	"runtime/debug"
	"strings"
	"sync"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/rs/zerolog"
	"github.com/urfave/cli/v2"

	"github.com/remudadb/remuda/dataplane"
	"github.com/remudadb/remuda/metaraft/view"
	"github.com/remudadb/remuda/node"
)

func nodeCommand() *cli.Command {
	return &cli.Command{
		Name:  "node",
		Usage: "run one meta node or data node",
		Flags: append([]cli.Flag{
			&cli.StringFlag{Name: "role", Usage: "`meta|data`: what the node does"},
			&cli.StringFlag{Name: "name", Usage: "the node's `NAME`, unique in its cluster"},
			&cli.StringFlag{Name: "dir", Usage: "the node's own `DIRECTORY`"},
			&cli.StringFlag{Name: "join", Usage: "any node's --listen `HOST:PORT`, or several with commas between"},
			&cli.IntFlag{Name: "bootstrap-expect", DefaultText: "none", Usage: "form a cluster once this `NUMBER` of new meta nodes have met: 1, 3 or 5"},
			&cli.StringFlag{Name: "listen", Value: "127.0.0.1:7400", Usage: "`HOST:PORT` for clients"},
			&cli.StringFlag{Name: "http-listen", DefaultText: "1000 above --listen", Usage: "`HOST:PORT` for the HTTP API"},
			&cli.StringFlag{Name: "peer-listen", DefaultText: "2000 above --listen", Usage: "`HOST:PORT` for other nodes"},
			&cli.StringFlag{Name: "advertise", Usage: "`HOST[:PORT]` at which others reach --listen"},
			&cli.StringFlag{Name: "http-advertise", Usage: "`HOST[:PORT]` at which others reach --http-listen"},
			&cli.StringFlag{Name: "peer-advertise", Usage: "`HOST[:PORT]` at which others reach --peer-listen"},
		}, serverFlags()...),
		Action: runNode,
	}
}

func runNode(c *cli.Context) error {
	endpoint := func(prefix string) node.Endpoint {
		return node.Endpoint{Listen: c.String(prefix + "listen"), Advertise: c.String(prefix + "advertise")}
	}
	config := node.Config{
		Role: view.Role(c.String("role")), Name: c.String("name"), Dir: c.String("dir"),
		Client: endpoint(""), HTTP: endpoint("http-"), Peer: endpoint("peer-"),
		Join: strings.FieldsFunc(c.String("join"), func(r rune) bool { return r == ',' || r == ' ' }),

		BootstrapExpect: c.Int("bootstrap-expect"),
	}
	var err error
	if config.Data, config.Logger, err = serverSettings(c); err != nil {
		return err
	}
	if config.Security, err = security(c); err != nil {
		return err
	}
	if config.FailoverAfter, err = failoverAfter(c); err != nil {
		return err
	}
	if err := config.Validate(); err != nil {
		return usageError{err}
	}
	n, err := node.Start(config)
	if err != nil {
		return err
	}
	// Scripts that ask for port 0 learn the ports from this line.
	at := n.Listening()
	fmt.Fprintf(c.App.Writer, "%s node %s listens: clients %s http %s peers %s\n", config.Role, config.Name, at.Client, at.HTTP, at.Peer)
	select {
	case <-c.Context.Done():
	case <-n.Done():
	}
	return n.Close()
}

// serverFlags are the flags that node and up share.
func serverFlags() []cli.Flag {
	return append([]cli.Flag{
		&cli.StringFlag{Name: "memory", DefaultText: "half of the machine's or container's", Usage: "bound on the process's memory, a `SIZE` such as 4GiB"},
		&cli.StringFlag{Name: "commit-interval", DefaultText: "100ms, or 1s with S3", Usage: "`TIME` between commits, or off for no journal"},
		&cli.StringFlag{Name: "ack", Value: "memory", Usage: "`memory|durable`: reply at once, or only when the write is durable"},
		&cli.StringFlag{Name: "shared", Usage: "the shared tier's `URL`: file:///path or s3://bucket/prefix"},
		&cli.StringFlag{Name: "disk", DefaultText: "100GiB", Usage: "bound on the local cache of the shared tier, a `SIZE`; 0 for none"},
		&cli.StringFlag{Name: "failover-after", DefaultText: "3s", Usage: "on meta nodes: the `TIME` after which a silent data node is failed over, or off"},
		&cli.StringFlag{Name: "log-level", Value: "info", Usage: "least `LEVEL` to log: trace, debug, info, warn or error"},
	}, securityFlags()...)
}

// serverSettings reads serverFlags.
func serverSettings(c *cli.Context) (data node.DataConfig, logger zerolog.Logger, err error) {
	if err := wantArgs(c, 0, 0); err != nil {
		return data, logger, err
	}
	if text := c.String("memory"); text != "" {
		bytes, err := humanize.ParseBytes(text)
		if err != nil || bytes == 0 || bytes > math.MaxInt64 {
			return data, logger, usagef("--memory %q is not a size of 128MiB or more, such as 4GiB", text)
		}
		data.Memory = int64(bytes)
	}
	if data.Shared, data.Disk, err = tierSettings(c); err != nil {
		return data, logger, err
	}
	if text := c.String("commit-interval"); text == "" {
		data.CommitInterval = dataplane.DefaultCommitInterval(data.Shared)
	} else if text != "off" {
		if data.CommitInterval, err = time.ParseDuration(text); err != nil || data.CommitInterval <= 0 {
			return data, logger, usagef("--commit-interval %q is neither off nor a time above zero, such as 100ms", text)
		}
	}
	ack := c.String("ack")
	if data.AckDurable = ack == "durable"; !data.AckDurable && ack != "memory" {
		return data, logger, usagef("--ack must be memory or durable, not %q", ack)
	}
	tuneRuntime()
	logger, err = serverLogger(c)
	return data, logger, err
}

func tierSettings(c *cli.Context) (url string, disk int64, err error) {
	const defaultDisk = "100GiB"
	url, text := c.String("shared"), c.String("disk")
	if url == "" && text != "" {
		return "", 0, usagef("--disk bounds the cache of a shared tier, and so needs --shared")
	}
	if url == "" {
		return "", 0, nil
	}
	bytes, err := humanize.ParseBytes(cmp.Or(text, defaultDisk))
	if err != nil || bytes > math.MaxInt64 {
		return "", 0, usagef("--disk %q is not a size, such as %s", text, defaultDisk)
	}
	return url, int64(bytes), nil
}

func failoverAfter(c *cli.Context) (time.Duration, error) {
	text := c.String("failover-after")
	switch text {
	case "":
		return 0, nil
	case "off":
		return -1, nil
	}
	after, err := time.ParseDuration(text)
	if err != nil || after <= 0 {
		return 0, usagef("--failover-after %q is neither off nor a time above zero, such as 3s", text)
	}
	return after, nil
}

// tuneRuntime sets the Go runtime up for serving, unless the environment has.
var tuneRuntime = sync.OnceFunc(func() {
	// Go takes up to 10 ms to notice that a goroutine is blocked in a disk write
	// or a sync. Without spare processors, a machine with few cores would keep
	// requests waiting as long. More than one for each core makes the slowest
	// replies slower, since they wait behind a thread that has been descheduled.
	spare := min(runtime.NumCPU(), 2)
	if os.Getenv("GOMAXPROCS") == "" {
		runtime.GOMAXPROCS(runtime.GOMAXPROCS(0) + spare)
	}
	// The heap is small and mostly connections, and its garbage counts against --memory.
	const garbagePercent = 30
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(garbagePercent)
	}
})

// serverLogger writes text to a terminal, and JSON lines to anything else.
func serverLogger(c *cli.Context) (zerolog.Logger, error) {
	level, err := zerolog.ParseLevel(c.String("log-level"))
	if err != nil || level < zerolog.TraceLevel || level > zerolog.ErrorLevel {
		return zerolog.Nop(), usagef("--log-level must be trace, debug, info, warn or error, not %q", c.String("log-level"))
	}
	out := c.App.ErrWriter
	if isTerminal(out) {
		out = zerolog.ConsoleWriter{Out: out, TimeFormat: time.TimeOnly}
	}
	return zerolog.New(zerolog.SyncWriter(out)).Level(level).With().Timestamp().Logger(), nil
}
