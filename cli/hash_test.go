package cli

import (
	"path/filepath"
	"testing"
)

const hashDump = `{"key":"page","hash":{"z":"41","title":"a\tb","":"=1;=2"},"deadline_ms":4102444800000}
{"key":"binary","hash_base64":{"/w==":"AA=="}}
{"key":"text","value":"hash:{\"a\":\"b\"}"}
`

func TestHashesPassThroughEveryTool(t *testing.T) {
	from := newUser(t)
	from.ok("set", "page", "replaced")
	from.want("imported 3 rows\n", "import", from.file(hashDump))
	from.want(hashDump, "export")
	if got, want := from.run("get", "page"), (outcome{exitDone, "z\t41\ntitle\t\"a\\tb\"\n\"\"\t=1;=2\n", "\"page\" is a hash with 3 fields\n"}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
	from.want("binary\t\"\\xff\"\t\"\\x00\"\n", "scan", "--values", "--match", "b*")
	from.want("binary\npage\ntext\n", "scan")
	from.run("incr", "page").wantError(t, exitFailed, "wrong type")
	from.run("ingest", from.file("k\npage\n"), "--key", "k").wantError(t, exitFailed, "wrong type of value; nothing was applied")

	to, dir := newUser(t), filepath.Join(t.TempDir(), "backup")
	for line, part := range map[string]string{`{"key":"k","hash":{}}`: "no fields", `{"key":"k","hash":{"a":"1","a":"2"}}`: "two fields of one name"} {
		to.run("import", to.file(hashDump+line)).wantError(t, exitFailed, part+"; nothing was applied")
	}
	to.ok("import", to.file(from.ok("export", "--format", "csv")))
	to.want(from.ok("scan", "--values"), "scan", "--values")
	to.ok("del", "page", "binary", "text")
	from.ok("backup", dir)
	to.ok("restore", dir)
	to.want(hashDump, "export")
}
