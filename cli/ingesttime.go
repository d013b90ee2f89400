package cli

import (
	"math"
	"slices"
	"strconv"
	"strings"
	"time"
	_ "time/tzdata" // a static binary may run where no zones are installed

	"github.com/urfave/cli/v2"

	"github.com/remudadb/remuda/cli/internal/ingest"
)

// timeOptions reads the flags of ingest that are about windows and expiry.
func timeOptions(c *cli.Context, o *ingest.Options) (err error) {
	if text := c.String("ttl"); text != "" {
		if o.TTL = parseSpan(text); o.TTL < time.Millisecond {
			return usagef("--ttl %q is not a time of 1ms or more, such as 90m or 30d", text)
		}
	}
	columns, bucket := c.String("time"), c.String("bucket")
	if columns == "" && bucket == "" {
		return nil
	}
	if o.Time = columnNames(columns); slices.Contains(o.Time, "") || bucket == "" {
		return usagef("--time and --bucket go together, as in --time timestamp --bucket 1h")
	}
	if o.Bucket = parseSpan(bucket); o.Bucket <= 0 || o.Bucket%time.Second != 0 {
		return usagef("--bucket %q is not a whole number of seconds, such as 30s, 5m, 1h, 1d or 1w", bucket)
	}
	o.TimeFormat = ingest.TimeFormat(c.String("time-format"))
	if err := o.TimeFormat.Validate(); err != nil {
		return usagef("--time-format %w", err)
	}
	o.Zone, err = parseZone(c.String("time-zone"))
	return err
}

// parseSpan is time.ParseDuration with whole days and weeks too. It returns 0 for anything else.
func parseSpan(text string) time.Duration {
	const day = 24 * time.Hour
	for suffix, unit := range map[string]time.Duration{"d": day, "w": 7 * day} {
		if count, ok := strings.CutSuffix(text, suffix); ok {
			if n, err := strconv.ParseInt(count, 10, 64); err == nil && n > 0 && n <= math.MaxInt64/int64(unit) {
				return time.Duration(n) * unit
			}
		}
	}
	span, _ := time.ParseDuration(text)
	return span
}

func parseZone(name string) (*time.Location, error) {
	if t, err := time.ParseInLocation("-07:00", name, time.UTC); err == nil {
		return t.Location(), nil
	}
	zone, err := time.LoadLocation(name)
	if err != nil {
		return nil, usagef("--time-zone %q is neither a zone such as Europe/Oslo nor an offset such as +02:00", name)
	}
	return zone, nil
}
