package ingest

import (
	"strings"
	"testing"
	"time"
)

func TestOneMomentInManySpellings(t *testing.T) {
	want := time.Date(2024, 3, 14, 15, 9, 0, 0, time.UTC).Unix()
	for format, texts := range map[TimeFormat][]string{
		"": {
			"2024-03-14T15:09:00Z", "2024-03-14t16:09:00.999+01:00", "2024-03-14 15:09", "2024/3/14 3:09:00 PM", "2024-03-14 10:09:00,5-05",
			"2024-03-14 20:39:00 +0530 IST", "14/Mar/2024:08:09:00 -0700", "Thu, 14 Mar 2024 15:09:00 GMT", "March 14, 2024, 3:09\u202fpm",
			"14.03.2024 15:09", "3/14/2024 15:09", "14-03-2024 15:09 UTC", "20240314150900",
			"1710428940", "1710428940.75", "1710428940999", "1710428940000000", "1710428940000000000",
		},
		DayFirst:               {"14/03/24 15:09", "14-Mar-24 15:09", "2024-03-14 15:09"},
		Excel:                  {"45365.63125", "45365,631249999"},
		"unix-ms":              {"1710428940001"},
		"Mon Jan 2 15:04 2006": {"Thu Mar 14 15:09 2024"},
		"2006-01-02 15:04 MST": {"2024-03-14 15:09 GMT"},
	} {
		for _, text := range texts {
			p := newTimeParser(format, time.UTC)
			if got, err := p.parse([]byte(text)); got != want || err != nil {
				t.Errorf("%q as %q: got %v, %v", text, format, time.Unix(got, 0).UTC(), err)
			}
		}
	}
}

func TestWindows(t *testing.T) {
	by := func(bucket time.Duration, format TimeFormat) Options {
		return Options{Key: []string{"k"}, Time: []string{"t"}, Bucket: bucket, TimeFormat: format}
	}
	const day = 24 * time.Hour
	for _, c := range []struct {
		options     Options
		times, want string
	}{
		{by(time.Hour, ""), "2024-01-01 00:59:60|2024-01-01 01:00", "a:2024-01-01T00:00:00Z+1 a:2024-01-01T01:00:00Z+1"},
		{by(7*day, ""), "2024-01-07|2024-01-08", "a:2024-01-01T00:00:00Z+1 a:2024-01-08T00:00:00Z+1"},
		{by(day, "unix-ms"), "-1", "a:1969-12-31T00:00:00Z+1"},
		{by(day, ""), "13/02/2024|01/02/2024", "a:2024-02-13T00:00:00Z+1 a:2024-02-01T00:00:00Z+1"},
		{by(day, MonthFirst), "01/02/2024", "a:2024-01-02T00:00:00Z+1"},
		{by(day, ""), "01/02/2024", `line 2: "01/02/2024" in column "t" ` + errOrder.Error()},
		{by(day, ""), "13/02/2024|02/13/2024", errMixedOrder.Error()},
		{by(day, ""), "13/02/24", errShortYear.Error()},
		{by(day, ""), "2023-02-29", errNoSuchTime.Error()},
		{by(day, ""), "2024-01-01 25:00", errNoSuchTime.Error()},
		{by(day, ""), "2024-01-01 10:00 CST", errZone.Error()},
		{by(day, "2006-01-02 MST"), "2024-01-01 CST", errZone.Error()},
		{by(day, ""), "45292.5", errNoUnit.Error()},
		{by(day, ""), "Jan 2 15:04:05", errNotTime.Error()},
		{by(day, ""), "", errNotTime.Error()},
		{by(day, "unix"), "1710428940000", errYear.Error()},
	} {
		if got := describe(c.options, "k,t\na,"+strings.ReplaceAll(c.times, "|", "\na,")); !strings.HasSuffix(got, c.want) {
			t.Errorf("%q:\n got %s\nwant %s", c.times, got, c.want)
		}
	}
}

func FuzzTimes(f *testing.F) {
	f.Add("Thu, 14 Mar 2024 3:09:00.5 pm +01:00")
	f.Fuzz(func(t *testing.T, text string) {
		p, w := newTimeParser("", time.UTC), windows{seconds: 3600}
		if unix, err := p.parse([]byte(text)); err == nil {
			if suffix, err := w.suffixOf(unix); err == nil && len(suffix) != len(":2024-03-14T15:00:00Z") {
				t.Errorf("got %q", suffix)
			}
		}
	})
}
