package resp

import (
	"fmt"
	"io"
	"net"
	"runtime"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/store"
	"github.com/remudadb/remuda/dataplane/internal/wire"
)

const okReply, pongReply = "+OK\r\n", "+PONG\r\n"

var kilobyte = strings.Repeat("k", 1000)

// echoes is a pipeline whose replies take about so many bytes.
func echoes(bytes int64) (requests string, n int) {
	n = int(bytes) / len(kilobyte)
	return strings.Repeat(encode("ECHO", kilobyte), n), n
}

// isServed checks that a new client has its answer in time.
func (b *bubble) isServed(within time.Duration) {
	b.t.Helper()
	start, p := time.Now(), b.dial()
	if p.expect(pongReply, "PING"); time.Since(start) > within {
		b.t.Errorf("a PING took %v", time.Since(start))
	}
	p.Close()
}

func TestAPipelineWithinTheQuotaMayBeReadMuchLater(t *testing.T) {
	inBubble(t, false, func(_ *testing.T, b *bubble) {
		requests, n := echoes(b.quota.backlog.limit / 2)
		p := b.dial()
		p.write(requests)
		time.Sleep(3 * ioTimeout)
		for range n {
			p.gets(bulkOf(kilobyte))
		}
		b.holdsNothing()
	})
}

func TestClientsThatNeverReadAreCutOffWithinTheBudget(t *testing.T) {
	inBubble(t, false, func(t *testing.T, b *bubble) {
		before, requests := b.Pool.Outstanding(), strings.Repeat(encode("COMMAND"), 2000)
		for range 200 {
			b.dial().push(requests)
		}
		synctest.Wait()
		if held := b.Pool.Outstanding() - before; held > b.Budget.Total()/8 || !b.quota.congested() {
			t.Errorf("they hold %d bytes, and %d wait", held, b.quota.waiting.Load())
		}
		b.isServed(3 * congestedTimeout)
		time.Sleep(3 * ioTimeout)
		if n := b.connected(); n != 0 {
			t.Errorf("%d connections are left", n)
		}
		b.holdsNothing()
	})
}

func TestTheLongestSilentClientMakesRoomForAPipeline(t *testing.T) {
	inBubble(t, false, func(t *testing.T, b *bubble) {
		requests, n := echoes(b.quota.backlog.limit * 6 / 10)
		b.dial().write(requests)
		time.Sleep(2 * ioTimeout)
		p := b.dial()
		p.write(requests)
		for range n {
			p.gets(bulkOf(kilobyte))
		}
		if n := b.connected(); n != 1 {
			t.Errorf("%d connections are left", n)
		}
	})
}

func TestASlowReaderOverTheQuotaGetsEverything(t *testing.T) {
	inBubble(t, false, func(_ *testing.T, b *bubble) {
		requests, n := echoes(b.quota.backlog.limit * 5 / 4)
		p := b.dial()
		p.push(requests)
		for i := range n {
			if p.gets(bulkOf(kilobyte)); i%1000 == 0 {
				time.Sleep(ioTimeout / 3)
			}
		}
	})
}

func TestStalledAndTricklingRequestsMakeWay(t *testing.T) {
	const claim = "*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$16000000\r\n"
	for name, trickle := range map[string]bool{"stalled": false, "trickling": true} {
		t.Run(name, func(t *testing.T) {
			inBubble(t, false, func(t *testing.T, b *bubble) {
				before := b.Pool.Outstanding()
				for range 200 {
					p := b.dial()
					go func() {
						_, err := io.WriteString(p, claim+kilobyte)
						for ; trickle && err == nil; _, err = io.WriteString(p, "x") {
							time.Sleep(congestedTimeout / 4)
						}
					}()
				}
				synctest.Wait()
				if held := b.Pool.Outstanding() - before; held > b.Budget.Total()/16 {
					t.Errorf("claims hold %d bytes", held)
				}
				b.isServed(3 * congestedTimeout)
				time.Sleep(2 * ioTimeout)
				if n := b.connected(); n != 0 {
					t.Errorf("%d connections are left", n)
				}
			})
		})
	}
}

func TestAShortPartialRequestMayWaitForEver(t *testing.T) {
	inBubble(t, false, func(_ *testing.T, b *bubble) {
		p := b.dial()
		p.write("*1\r\n$4\r\nPI")
		b.holdsNothing()
		time.Sleep(5 * ioTimeout)
		p.write("NG\r\n")
		p.gets(pongReply)
	})
}

func TestAStreamOfLargeRequestsLetsOthersIn(t *testing.T) {
	inBubble(t, false, func(t *testing.T, b *bubble) {
		request, streamer, other := encode("SET", "k", strings.Repeat(kilobyte, 300)), b.dial(), b.dial()
		// Each of its writes ends in the middle of a request.
		head, tail := request[:len(request)-5000], request[len(request)-5000:]
		streamer.write(head)
		other.push(request)
		synctest.Wait()
		for range 20 {
			streamer.write(tail + head)
			streamer.gets(okReply)
		}
		start := time.Now()
		if other.gets(okReply); time.Since(start) > 0 {
			t.Errorf("the other waited for %v more", time.Since(start))
		}
	})
}

func TestTheLargestValuesAndRepliesAreBounded(t *testing.T) {
	inBubble(t, false, func(t *testing.T, b *bubble) {
		value, p := strings.Repeat("v", op.MaxValue), b.dial()
		p.expect(okReply, "SET", "k", value)
		p.send("GET", "k")
		// Nobody waits for its memory, so it may take its time.
		time.Sleep(ioTimeout / 2)
		p.gets(bulkOf(value))
		p.expect(fmt.Sprintf("-ERR reply is too large: the limit is %d bytes\r\n", b.quota.maxReply), "MGET", "k", "k", "k")
		b.holdsNothing()
		p.write(fmt.Sprintf("*2\r\n$4\r\nECHO\r\n$%d\r\n", op.MaxValue+1))
		if got := p.rest(); !strings.HasPrefix(got, "-ERR Protocol error: invalid bulk length") {
			t.Errorf("got %q", got)
		}
	})
}

func TestTransactionsAndWatchesAreBoundedAndFreed(t *testing.T) {
	inBubble(t, false, func(t *testing.T, b *bubble) {
		value, first, second := strings.Repeat(kilobyte, 1000), b.dial(), b.dial()
		fill := func(p *peer, accepted, refusal string, args ...string) {
			t.Helper()
			for range 1000 {
				if got := p.do(args...); strings.HasPrefix(got, refusal) {
					return
				} else if got != accepted {
					t.Fatalf("got %q", got)
				}
			}
			t.Fatal("there is no limit")
		}
		first.expect(okReply, "MULTI")
		fill(first, "+QUEUED\r\n", "-ERR transaction is too large", "SET", "k", value)
		b.holdsNothing()
		first.expect("-EXECABORT Transaction discarded because of previous errors.\r\n", "EXEC")

		for _, end := range []func(){
			func() { first.expect(okReply, "UNWATCH") },
			func() { first.expect("+RESET\r\n", "RESET") },
			func() { first.Close() },
		} {
			fill(first, okReply, "-OOM all transactions together", append([]string{"WATCH"}, strings.Fields(strings.Repeat(kilobyte+" ", 200))...)...)
			second.expect(okReply, "MULTI")
			fill(second, "+QUEUED\r\n", "-OOM all transactions together", "SET", "k", value)
			second.expect(okReply, "DISCARD")
			end()
			b.holdsNothing()
		}
	})
}

func TestNoDisconnectLeavesAnythingBehind(t *testing.T) {
	large := encode("SET", "large", strings.Repeat(kilobyte, 500))
	inBubble(t, false, func(t *testing.T, b *bubble) {
		flood, _ := echoes(b.quota.backlog.limit * 5 / 4)
		for _, requests := range []string{
			"", "*1\r\n", large[:1000], large[:300_000], large + encode("GET", "large"), flood,
			"WATCH a b\r\nMULTI\r\n" + large, "MULTI\r\nGET large\r\nPING\r\nGET large\r\nEXEC\r\n",
			"PING\r\n*1\r\n!\r\n" + large, "QUIT\r\n" + large, "GET / HTTP/1.1\r\n" + large, "KEYS *\r\nBGSAVE\r\n",
		} {
			p := b.dial()
			p.push(requests)
			synctest.Wait()
			if p.Close(); b.connected() != 0 {
				t.Fatalf("the connection outlives its client after %.40q", requests)
			}
			b.holdsNothing()
		}
	})
}

func TestIdleConnectionsFitWhatTheyAreCharged(t *testing.T) {
	if testing.Short() {
		t.Skip("the race detector makes stacks larger")
	}
	live := func() int64 {
		synctest.Wait()
		// Each collection halves the stacks that are mostly unused.
		for range 4 {
			runtime.GC()
		}
		var stats runtime.MemStats
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc + stats.StackInuse)
	}
	inBubble(t, false, func(t *testing.T, b *bubble) {
		// The pipes hold both ends, so they are made beforehand, and a real socket's memory is added instead.
		const clients, socketCost = 10_000, 640
		var pipes [clients][2]net.Conn
		for i := range pipes {
			pipes[i][0], pipes[i][1] = net.Pipe()
		}
		b.dial().expect(okReply, "SET", "n", "0")
		before, share, buffers := live(), b.Budget.LogShare(), b.Pool.Outstanding()
		for i := range clients {
			p := b.connect(pipes[i][0], pipes[i][1])
			p.do("HELLO", "3", "SETNAME", "worker")
			p.expect(":"+strconv.Itoa(i+1)+"\r\n", "INCR", "n")
			_ = p.SetDeadline(time.Time{})
		}
		used, charged := (live()-before)/clients+socketCost, (share-b.Budget.LogShare())/clients
		if t.Logf("each uses %d bytes, and is charged %d", used, charged); used > charged || b.Pool.Outstanding() > buffers+1<<20 {
			t.Errorf("that is too much, with %d bytes of buffers", b.Pool.Outstanding()-buffers)
		}
		if n := strings.Count(b.dial().do("CLIENT", "LIST"), " name=worker "); n != clients {
			t.Errorf("%d clients are listed", n)
		}
	})
}

func TestARefusedClientIsToldInItsOwnProtocol(t *testing.T) {
	inBubble(t, false, func(t *testing.T, b *bubble) {
		for b.Store.Reserve(1 << 10) {
		}
		talker, mute, native := b.dial(), b.dial(), b.dial()
		talker.send("PING")
		native.write(string(wire.AppendPreamble(nil)))
		if got := native.rest(); got[0] == '-' || !strings.Contains(got, "limit of connections") {
			t.Errorf("a native client got %q", got)
		}
		talker.gets("-ERR max number of clients reached\r\n")
		mute.gets("-ERR max number of clients reached\r\n")
	})
	inBubble(t, false, func(_ *testing.T, b *bubble) {
		mute := b.dial()
		synctest.Wait()
		go b.port.Close()
		mute.gets("-ERR the node is stopping\r\n")
	})
}

func TestDurableAcknowledgementsHoldReplies(t *testing.T) {
	inBubble(t, true, func(_ *testing.T, b *bubble) {
		writer, reader, release := b.dial(), b.dial(), b.blockSyncs()
		writer.send("INCR", "n")
		writer.silent(time.Second)
		reader.send("GET", "n")
		reader.silent(time.Second)
		release()
		writer.gets(":1\r\n")
		reader.gets(bulkOf("1"))
	})
}

// This takes real sockets, as it is their reset that would lose replies.
func TestAStopAnswersAllThatHasRun(t *testing.T) {
	r := newRig(t, options{})
	p, watcher := r.dial(), r.dial()
	sent := make(chan struct{})
	go func() {
		defer close(sent)
		for burst := strings.Repeat(encode("INCR", "n"), 1000); ; {
			if _, err := io.WriteString(p, burst); err != nil {
				return
			}
		}
	}()
	for len(watcher.do("GET", "n")) < len(bulkOf("100000")) {
		time.Sleep(time.Millisecond)
	}
	r.stop()
	answered := strings.Count(p.rest(), "\r\n")
	p.Close()
	<-sent
	var ran string
	for from := op.Position(0); from < op.End; {
		var err error
		if from, err = r.store.Scan(t.Context(), from, op.End, func(f store.Found) bool { ran = string(f.Value); return true }); err != nil {
			t.Fatal(err)
		}
	}
	if ran != strconv.Itoa(answered) {
		t.Errorf("%s commands have run, and %d were answered", ran, answered)
	}
}
