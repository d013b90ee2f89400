package cli

import (
	"encoding/json"
	"strings"
	"testing"
	"time"
)

func TestIngestCountsPerWindowAndExpires(t *testing.T) {
	u := newUser(t)
	u.ok("set", "text", "words")
	before := time.Now()
	got := u.run("ingest", u.file("city;at;n\r\nK\xf6ln;02.01.2024 00:30;1,5\r\nK\xf6ln;02.01.2024 00:59;1.000\r\n"),
		"--key", "city", "--sum", "n", "--time", "at", "--bucket", "1d", "--time-zone", "Europe/Berlin", "--ttl", "2d")
	if got.stdout != "ingested 2 rows\n" || strings.Count(got.stderr, "Windows-1252") != 1 {
		t.Errorf("got %+v", got)
	}
	var item struct {
		Key, Value string
		Deadline   int64 `json:"deadline_ms"`
	}
	err := json.Unmarshal([]byte(u.ok("export", "--match", "K*")), &item)
	set := time.UnixMilli(item.Deadline).Add(-48 * time.Hour)
	if err != nil || item.Key != "Köln:2024-01-01T00:00:00Z" || item.Value != "1001.5" || set.Sub(before).Abs() > time.Minute {
		t.Errorf("got %+v, %v", item, err)
	}
	u.run("ingest", u.file("k\ntext\n"), "--key", "k", "--ttl", "1h").wantError(t, exitFailed, "nothing was applied")
	u.want(`{"key":"text","value":"words"}`+"\n", "export", "--match", "text")
}

func TestWrongTimeFlags(t *testing.T) {
	for flags, part := range map[string]string{
		"--time t":                              "go together",
		"--bucket 1h":                           "go together",
		"--time t --bucket 1500ms":              "--bucket",
		"--time t --bucket 1mo":                 "--bucket",
		"--ttl 0":                               "--ttl",
		"--ttl 999999999d":                      "--ttl",
		"--time t --bucket 1h --time-zone Mars": "--time-zone",
		"--time t --bucket 1h --time-format %Y-%m-%d": "Go layout",
	} {
		runWith(t, commands(), "", strings.Fields("ingest - --key k "+flags)...).wantError(t, exitUsage, part)
	}
}
