package cli

import (
	"cmp"
	"math"
	"os"
	"runtime"
	"runtime/debug"
	"slices"
	"sync"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/rs/zerolog"
	"github.com/urfave/cli/v2"

	"github.com/remudadb/remuda/dataplane"
	"github.com/remudadb/remuda/node"
)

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

// serverSettings is what serverFlags say.
type serverSettings struct {
	data          node.DataConfig
	security      node.Security
	failoverAfter time.Duration
	logger        zerolog.Logger
}

// prepareServer reads serverFlags, and readies the process to serve.
func prepareServer(c *cli.Context) (s serverSettings, err error) {
	if err := wantArgs(c, 0, 0); err != nil {
		return s, err
	}
	if s.data, err = dataSettings(c); err != nil {
		return s, err
	}
	tuneRuntime()
	if s.logger, err = serverLogger(c); err != nil {
		return s, err
	}
	if s.security, err = security(c); err != nil {
		return s, err
	}
	s.failoverAfter, err = failoverAfter(c)
	return s, err
}

func dataSettings(c *cli.Context) (data node.DataConfig, err error) {
	if text := c.String("memory"); text != "" {
		bytes, err := humanize.ParseBytes(text)
		if err != nil || bytes == 0 || bytes > math.MaxInt64 {
			return data, usagef("--memory %q is not a size of 128MiB or more, such as 4GiB", text)
		}
		data.Memory = int64(bytes)
	}
	if data.Shared, data.Disk, err = tierSettings(c); err != nil {
		return data, err
	}
	if text := c.String("commit-interval"); text == "" {
		data.CommitInterval = dataplane.DefaultCommitInterval(data.Shared)
	} else if text != "off" {
		if data.CommitInterval, err = time.ParseDuration(text); err != nil || data.CommitInterval <= 0 {
			return data, usagef("--commit-interval %q is neither off nor a time above zero, such as 100ms", text)
		}
	}
	ack := c.String("ack")
	if data.AckDurable = ack == "durable"; !data.AckDurable && ack != "memory" {
		return data, usagef("--ack must be memory or durable, not %q", ack)
	}
	return data, nil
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

// securityFlags are those of node and up.
func securityFlags() []cli.Flag {
	return slices.Concat([]cli.Flag{clusterSecret.flag(), dataPassword.flag(), adminToken.flag()},
		tlsFlags("the node's certificate, which turns TLS on for every port"), []cli.Flag{
			pemFlag("tls-client-ca", "the authorities of client certificates, which every port then requires"),
			&cli.BoolFlag{Name: "insecure", Usage: "listen or join beyond loopback without the secret, the password, the token or TLS"},
		})
}

// security reads securityFlags.
func security(c *cli.Context) (s node.Security, err error) {
	s.TLS, s.Insecure = tlsFiles(c), c.Bool("insecure")
	s.TLS.ClientCA = c.String("tls-client-ca")
	var errs [3]error
	s.ClusterSecret, errs[0] = clusterSecret.read(c)
	s.Password, errs[1] = dataPassword.read(c)
	s.AdminToken, errs[2] = adminToken.read(c)
	return s, cmp.Or(errs[:]...)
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
