package resp

import (
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestConnectionAndServerCommands(t *testing.T) {
	p := newRig(t, options{}).dial()
	for _, step := range [][2]string{
		{"HELLO", "*14 server redis version 7.0.15 proto :2 id :1 mode cluster role master modules *0"},
		{"HELLO x", "-ERR Protocol version is not an integer or out of range"},
		{"HELLO 4", "-NOPROTO unsupported protocol version"},
		{"HELLO 3 AUTH a", "-ERR Syntax error in HELLO option 'AUTH'"},
		{"HELLO 3 SETNAME n AUTH a b", "-" + errWrongPassword},
		{"HELLO 3 SETNAME é", "-ERR Client names cannot contain spaces, newlines or special characters."},
		{"HELLO", "proto :2"},
		{"HELLO 3 AUTH default any SETNAME me", "%7 server redis version 7.0.15 proto :3"},
		{"CLIENT GETNAME", "me"},
		{"CLIENT SETNAME " + strings.Repeat("n", maxLabel+1), "-ERR Client names cannot be longer"},
		{"CLIENT SETINFO LIB-NAME lib", "+OK"},
		{"CLIENT SETINFO colour red", "-ERR Unrecognized option 'colour'"},
		{"CLIENT INFO", "cmd=client|info user=default redir=-1 resp=3 lib-name=lib lib-ver=\n"},
		{"CLIENT LIST ID 9 1", "txt:id=1 addr=127.0.0.1:"},
		{"CLIENT LIST ID x", "-ERR Invalid client ID"},
		{"CLIENT LIST TYPE x", "-ERR Unknown client type 'x'"},
		{"CLIENT LIST x", "-" + errSyntax},
		{"CLIENT HELP", "+SETNAME name +    Names the connection."},
		{"CLIENT KILL x", "-ERR unknown subcommand 'KILL'. Try CLIENT HELP."},
		{"AUTH x", "-ERR AUTH <password> called without any password configured"},
		{"AUTH default x", "+OK"},
		{"AUTH a b c", "-" + errSyntax},
		{"SELECT 0", "+OK"},
		{"SELECT 1", "-ERR SELECT is not allowed in cluster mode"},
		{"CONFIG GET APP* SAVE save", "%3 appendfsync everysec appendonly yes SAVE "},
		{"CONFIG GET nothing", "%0"},
		{"SET k v", "+OK"},
		{"INFO KEYSPACE cluster", "txt:# Cluster cluster_enabled:1  # Keyspace db0:keys=1,"},
		{"COMMAND COUNT", ":" + strconv.Itoa(len(commands))},
		{"COMMAND", "*" + strconv.Itoa(len(commands)) + " *10 "},
		{"COMMAND INFO nothing GET", "*2 _ *10 get :2 ~2 +readonly +fast :1 :1 :1 ~3 +@read +@string +@fast ~0 ~1 %3 flags ~2 +RO +access " +
			"begin_search %2 type index spec %1 index :1 find_keys %2 type range spec %3 lastkey :0 keystep :1 limit :0 ~0"},
		{"COMMAND INFO client|id", "*1 *10 client|id :2"},
		{"COMMAND DOCS", "%" + strconv.Itoa(len(commands))},
		{"COMMAND DOCS nothing auth", "group connection arguments *2 %3 name username type string flags ~1 +optional %2 name password type string"},
		{"COMMAND GETKEYS MSET a 1 b 2", "*2 a b"},
		{"COMMAND GETKEYS PING x", "-ERR The command has no key arguments"},
		{"COMMAND GETKEYS GET a b", "-ERR Invalid number of arguments specified for command"},
		{"COMMAND GETKEYS nothing a", "-ERR Invalid command specified"},
		{"COMMAND LIST FILTERBY PATTERN CONF*", "*3 config config|get config|help"},
		{"COMMAND LIST FILTERBY ACLCAT transaction", "*5 multi"},
		{"FUNCTION FLUSH async", "+OK"},
		{"WAITAOF 2 0 0", "-ERR value is out of range, value must between 0 and 1"},
		{"WAITAOF 1 -1 0", "-ERR value is out of range, must be positive"},
		{"WAITAOF 1 0 -1", "-ERR timeout is negative"},
		{"MULTI", "+OK"},
		{"FLUSHALL", "-ERR Command not allowed inside a transaction"},
		{"RESET", "+RESET"},
		{"EXEC", "-ERR EXEC without MULTI"},
	} {
		p.says(step[0], step[1])
	}
	p.expect("$-1\r\n", "CLIENT", "GETNAME")
}

func TestWaitAOFWaitsForDurability(t *testing.T) {
	inBubble(t, false, func(_ *testing.T, b *bubble) {
		p, release := b.dial(), b.blockSyncs()
		p.write("INCR n\r\nWAITAOF 0 0 0\r\nWAITAOF 1 0 500\r\nWAITAOF 1 1 0\r\n")
		p.gets(":1\r\n")
		p.gets("*2\r\n:0\r\n:0\r\n")
		p.silent(400 * time.Millisecond)
		p.gets("*2\r\n:0\r\n:0\r\n")
		p.silent(time.Second)
		release()
		p.gets("*2\r\n:1\r\n:0\r\n")
	})
}

func TestSavesAreCheckpoints(t *testing.T) {
	inBubble(t, false, func(t *testing.T, b *bubble) {
		p, starter := b.dial(), b.dial()
		saved := func() {
			t.Helper()
			p.expect(":"+strconv.FormatInt(time.Now().Unix(), 10)+"\r\n", "LASTSAVE")
			if b.Store.Durable() < b.Store.Latest() {
				t.Error("the write is not durable")
			}
		}
		time.Sleep(2 * time.Second)
		p.expect(":1\r\n", "INCR", "n")
		p.expect(okReply, "SAVE")
		saved()

		time.Sleep(2 * time.Second)
		release := b.blockSyncs()
		p.expect(":2\r\n", "INCR", "n")
		starter.says("BGSAVE", "+Background saving started")
		starter.Close()
		p.says("BGSAVE", errSaving)
		p.says("SAVE", errSaving)
		p.says("INFO", "rdb_bgsave_in_progress:1")
		release()
		synctest.Wait()
		p.says("INFO", "rdb_bgsave_in_progress:0", "rdb_last_bgsave_status:ok")
		saved()
	})
}
