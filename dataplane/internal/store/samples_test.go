package store

import (
	"encoding/json"
	"go/ast"
	"go/constant"
	"go/parser"
	"go/token"
	"go/types"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/remudadb/remuda/dataplane/internal/fields"
	"github.com/remudadb/remuda/dataplane/internal/frame"
	"github.com/remudadb/remuda/dataplane/internal/index"
	"github.com/remudadb/remuda/dataplane/internal/item"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/record"
	"github.com/remudadb/remuda/dataplane/internal/tier"
	"github.com/remudadb/remuda/dataplane/internal/tier/object"
	"github.com/remudadb/remuda/dataplane/internal/vfs"
	"github.com/remudadb/remuda/dataplane/internal/vfs/memfs"
)

// A kind that is added without a sample fails this test. It needs a new format version.
func TestEveryFormatKindHasASample(t *testing.T) {
	k := readKept(t, frame.Version)
	c := census{t: t, seen: map[string]bool{}, names: map[string]map[uint64]string{
		"frame":  constantsOf(t, "../frame/kind.go", "Kind"),
		"item":   constantsOf(t, "../item/item.go", "Tag"),
		"record": constantsOf(t, "../record/record.go", "Kind"),
	}}
	for _, f := range []files{k.local, k.tier, {"points": k.FinalPoints}} {
		for name, content := range f {
			c.addFile(name, content)
		}
	}
	want := []string{"a page that continues", "a vacant entry", "a crowded entry", "a chain", "a deadline", "slack", "a counter field", "a text field", "an indirection"}
	for what, names := range c.names {
		for _, name := range names {
			// Only peers send the first two, and package backup keeps its own samples.
			if !strings.HasPrefix(name, "Peer") && name != "indirect" && !strings.HasPrefix(name, "Backup") {
				want = append(want, what+" "+name)
			}
		}
	}
	if missing := slices.DeleteFunc(want, func(what string) bool { return c.seen[what] }); len(missing) > 0 {
		t.Errorf("there is no sample of %q", missing)
	}

	// The same goes for a kind of file.
	fresh := makeSamples(t)
	if now, was := [][]string{fresh.local.series(), fresh.tier.series()}, [][]string{k.local.series(), k.tier.series()}; !slices.EqualFunc(now, was, slices.Equal) {
		t.Errorf("a store writes %q, and the samples are %q", now, was)
	}
}

// constantsOf returns the names of a type's constants in a source file, by value.
func constantsOf(t *testing.T, path, typeName string) map[uint64]string {
	positions := token.NewFileSet()
	file, err := parser.ParseFile(positions, path, nil, 0)
	must(t, err)
	// The constants need none of the file's imports.
	checked, _ := (&types.Config{Error: func(error) {}}).Check("", positions, []*ast.File{file}, nil)
	names := map[uint64]string{}
	for _, name := range checked.Scope().Names() {
		if c, ok := checked.Scope().Lookup(name).(*types.Const); ok && c.Type().String() == typeName {
			value, _ := constant.Uint64Val(c.Val())
			names[value] = name
		}
	}
	if len(names) == 0 {
		t.Fatalf("%s has no constant of type %s", path, typeName)
	}
	return names
}

// census notes what stored files hold.
type census struct {
	t     *testing.T
	names map[string]map[uint64]string
	seen  map[string]bool
}

func (c census) note(what string, there bool) { c.seen[what] = c.seen[what] || there }

func (c census) noteKind(of string, value uint64) { c.note(of+" "+c.names[of][value], true) }

func (c census) addFile(name string, b []byte) {
	for ; holdsBlocks(name) && len(b) > 0; b = b[vfs.Align:] {
		c.note("a page that continues", b[vfs.Align-6]&1 != 0)
	}
	for ; len(b) > 0; b = b[frame.SizeOf(b):] {
		header, body, err := frame.Open(name, b[:frame.SizeOf(b)])
		must(c.t, err)
		if c.noteKind("frame", uint64(header.Kind)); header.Kind == frame.CheckpointItems {
			c.addItems(name, body)
		}
		for header.Kind == frame.JournalRuns && len(body) > 0 {
			const runHeader = 12
			end := runHeader + le.Uint32(body[8:])
			c.addItems(name, body[runHeader:end])
			body = body[end:]
		}
	}
}

func (c census) addItems(name string, b []byte) {
	for len(b) > 0 {
		var it item.Item
		var err error
		b, err = item.Parse(b, &it)
		must(c.t, err)
		c.noteKind("item", uint64(it.Tag))
		c.note("a vacant entry", it.Tag == item.Cold && it.Entry == index.Vacant)
		c.note("a crowded entry", it.Entry.Crowded())
		c.note("an indirection", it.Tag == item.Cold && strings.HasPrefix(name, "0002/") && it.Entry.Address().Log() == failedLog)
		if it.Tag == item.Records {
			for r := range it.Records() {
				c.addRecord(r)
			}
		}
	}
}

func (c census) addRecord(r record.Record) {
	h := r.Header()
	c.noteKind("record", uint64(h.Kind()))
	c.note("a chain", h.Chained())
	c.note("a deadline", h.Expires())
	c.note("slack", h.Size()-h.KeyOffset()-h.KeyLen()-h.ValueLen() >= record.HeaderSize)
	if h.Kind() == record.Hash {
		for f := range fields.All(r.Value()) {
			_, isCounter := f.CounterOffset()
			c.note("a counter field", isCounter)
			c.note("a text field", !isCounter)
		}
	}
}

func writeKept(t *testing.T, path string) {
	// What has been released is never written again.
	must(t, os.MkdirAll(filepath.Dir(path), 0o755))
	must(t, os.Mkdir(path, 0o755))
	k := makeSamples(t)
	text, err := json.Marshal(k)
	must(t, err)
	for dir, f := range map[string]files{"": {"want.json": text}, "local": k.local, "tier": k.tier} {
		for name, content := range f {
			name = filepath.Join(path, dir, name)
			must(t, os.MkdirAll(filepath.Dir(name), 0o755))
			must(t, os.WriteFile(name, content, 0o644))
		}
	}
}

func makeSamples(t *testing.T) (k kept) {
	const now = 1_000_000
	dir := memfs.New()
	k.Local, k.local = fillAndClose(t, keptSetup(now).open(t, dir), model{}, 600), files{}
	must(t, dir.Remove(ballastName))
	names, err := dir.List()
	must(t, err)
	for _, name := range names {
		k.local[name], err = vfs.ReadFile(dir, name)
		must(t, err)
	}

	objects, m := object.NewMemory(), model{}
	k.TierID, err = tier.Identify(t.Context(), objects)
	must(t, err)
	k.Failed = fillAndClose(t, keptSetup(now).in(objects, failedLog).open(t, memfs.New()), m, 200)
	heir := keptSetup(now).in(objects, heirLog).receiving().open(t, memfs.New())
	estate := openEstate(t, heir, &everySlot, failedLog)
	indirect(t, estate.scratch, heir, 0).streamAll()
	estate.Close()
	// A key that is deleted while its slot is incoming leaves a vacant entry.
	delete(m, "last")
	expect(t, heir.NewSession(), op.OK, on(op.Delete, "last"))
	heir.Own(ownAll())
	k.FinalPoints, err = heir.FinalPointsOf(testContext(t), failedLog)
	must(t, err)
	k.Heir, k.tier = fillAndClose(t, heir, m, 40), files{}
	found, err := objects.List(t.Context(), "")
	must(t, err)
	for _, o := range found {
		k.tier[o.Name], err = object.ReadAll(t.Context(), objects, o.Name, mib)
		must(t, err)
	}
	return k
}

// fillAndClose leaves a store with records in its log, its checkpoint and its journal.
func fillAndClose(t *testing.T, s *Store, m model, operations int) keptStore {
	// Compaction would bring cold records back, and end the indirection.
	s.compaction.mu.Lock()
	session, now := s.NewSession(), s.Now()
	w := workload{Rand: rand.New(rand.NewPCG(uint64(operations), 1)), keys: 200, deadlines: true}
	w.exercise(t, session, m, now, operations)
	if _, inherited := m["long0"]; !inherited {
		maps.Copy(m, load(t, session, "long", 1, s.limits.Geometry.PageSize+100, 0))
	}
	evict(t, s)
	w.exercise(t, session, m, now, operations/4)
	must(t, s.Checkpoint(testContext(t)))
	w.exercise(t, session, m, now, operations/2)

	m.apply(incr("last", 1), now)
	expect(t, session, op.Int, incr("last", 1))
	k := keptStore{Clock: now, Session: session.ID(), Mismatch: session.Progress().Next}
	expect(t, session, op.Mismatch, on(op.SetIfAbsent, "last"))
	k.Next = session.Progress().Next
	m.expire(now)
	for _, key := range slices.Sorted(maps.Keys(m)) {
		k.Keys = append(k.Keys, keptKey{[]byte(key), []byte(m[key].value), m[key].deadline})
	}
	s.compaction.mu.Unlock()
	closeStore(t, s)
	return k
}
