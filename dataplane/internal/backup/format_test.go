package backup

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/remudadb/remuda/dataplane/client"
	"github.com/remudadb/remuda/dataplane/internal/frame"
	"github.com/remudadb/remuda/dataplane/internal/tier/object"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err error, parts ...string) {
	t.Helper()
	if err == nil || slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(err.Error(), part) }) {
		t.Errorf("got %v, want an error with %q", err, parts)
	}
}

// small returns a backup of three parts, each with one key.
func small(t *testing.T) (*object.Memory, *manifest) {
	objects := object.NewMemory()
	w, err := claim(t.Context(), objects, "c")
	must(t, err)
	for i := range 3 {
		w.add(client.Item{Key: fmt.Append(nil, i), Value: []byte("value")})
		w.upload()
	}
	must(t, w.finish(t.Context()))
	return objects, &w.manifest
}

func check(ctx context.Context, objects object.Store) error {
	m, err := readManifest(ctx, objects)
	if err != nil {
		return err
	}
	return m.verify(ctx, objects, func(Stage, float64) {})
}

func contents(t *testing.T, objects object.Store, name string) []byte {
	data, err := object.ReadAll(t.Context(), objects, name, maxPart)
	must(t, err)
	return data
}

func TestItemsComeBackInBoundedParts(t *testing.T) {
	items := []client.Item{{}, {Key: make([]byte, client.MaxKey), Value: make([]byte, client.MaxValue), Deadline: time.UnixMilli(1 << 50)}}
	for i := range 24 {
		items = append(items, client.Item{Key: []byte{0xff, byte(i)}, Value: bytes.Repeat([]byte{byte(i)}, 1<<20), Deadline: time.UnixMilli(int64(i + 1))})
	}
	// A node holds this hash in exactly the most bytes, as its counter takes only 8.
	largest := []client.Field{{Name: []byte("n"), Value: []byte("-9223372036854775808")}, {Value: make([]byte, client.MaxValue-16)}}
	items = append(items, client.Item{IsHash: true, Fields: largest}, client.Item{Key: []byte("h"), IsHash: true, Fields: []client.Field{{}}})
	objects := object.NewMemory()
	w, err := claim(t.Context(), objects, "c")
	must(t, err)
	for _, item := range items {
		w.add(item)
	}
	must(t, w.finish(t.Context()))

	m, err := readManifest(t.Context(), objects)
	must(t, err)
	must(t, m.eachPart(t.Context(), objects, func(index int, body []byte) error {
		if p := m.Parts[index]; p.Size > partSize && p.Keys > 1 {
			t.Errorf("too large: %+v", p)
		}
		return eachRecord("", body, func(got client.Item) {
			if want := items[0]; !bytes.Equal(got.Key, want.Key) || !bytes.Equal(got.Value, want.Value) || !got.Deadline.Equal(want.Deadline) {
				t.Errorf("key %.8q differs", want.Key)
			}
			sameField := func(a, b client.Field) bool { return bytes.Equal(a.Name, b.Name) && bytes.Equal(a.Value, b.Value) }
			if want := items[0]; got.IsHash != want.IsHash || !slices.EqualFunc(got.Fields, want.Fields, sameField) {
				t.Errorf("the fields of key %.8q differ", want.Key)
			}
			items = items[1:]
		})
	}))
	if len(items) > 0 || m.Ended.Before(m.Started) {
		t.Errorf("%d items are missing from %+v", len(items), m)
	}
}

func TestEveryChangedCutOrAddedByteIsNamed(t *testing.T) {
	sound, m := small(t)
	must(t, check(t.Context(), sound))
	for _, name := range []string{manifestName, m.Parts[0].Name, m.Parts[2].Name} {
		data := contents(t, sound, name)
		versions := [][]byte{append(slices.Clone(data), 0)}
		for i := range data {
			flipped := slices.Clone(data)
			flipped[i] ^= 1
			versions = append(versions, flipped, data[:i])
		}
		for _, damaged := range versions {
			objects := sound.Clone()
			objects.Replace(name, damaged)
			wantError(t, check(t.Context(), objects), name, "is damaged")
		}
	}
}

func TestAMissingOrMisplacedObjectIsNamed(t *testing.T) {
	ctx := t.Context()
	objects, m := small(t)
	others, other := small(t)
	name := m.Parts[1].Name
	for _, whole := range [][]byte{contents(t, objects, m.Parts[0].Name), contents(t, others, other.Parts[1].Name)} {
		objects.Replace(name, whole)
		wantError(t, check(ctx, objects), name, "not the object that the manifest lists")
	}
	must(t, objects.Delete(ctx, name))
	wantError(t, check(ctx, objects), name, "is missing")
	objects.Replace(manifestName, contents(t, objects, claimName))
	wantError(t, check(ctx, objects), "not that of a backup")
	must(t, objects.Delete(ctx, manifestName))
	wantError(t, check(ctx, objects), "unfinished")
	wantError(t, check(ctx, object.NewMemory()), "no backup")
}

func TestWhatChecksumsCannotCatchIsRefused(t *testing.T) {
	withRecord := func(record ...byte) func(*manifest, *object.Memory) {
		return func(m *manifest, objects *object.Memory) {
			data := append(make([]byte, frame.HeaderSize), record...)
			objects.Replace(m.addPart(data, 1), data)
		}
	}
	for want, change := range map[string]func(*manifest, *object.Memory){
		"format 1: use a newer release": func(m *manifest, _ *object.Memory) { m.Format++ },
		"fields are malformed":          func(m *manifest, _ *object.Memory) { m.Format = 0 },
		"a size of":                     func(m *manifest, _ *object.Memory) { m.Parts[0].Size = 1 << 40 },
		"should hold 2":                 func(m *manifest, _ *object.Memory) { m.Parts[0].Keys++ },
		"a value of type 3":             withRecord(3, 0, 0, 0),
		"no fields":                     withRecord(2, 0, 0, 0),
		"field 1 is cut short":          withRecord(2, 0, 3, 0, 1, 'f', 1),
		"two fields of one name":        withRecord(2, 0, 4, 0, 0, 0, 0, 0),
		"cut short":                     withRecord(1, 0, 0x80),
		"out of bounds":                 withRecord(1, 1, 1, 0, 'k'),
	} {
		objects, m := small(t)
		change(m, objects)
		must(t, objects.Delete(t.Context(), manifestName))
		must(t, m.create(t.Context(), objects))
		wantError(t, check(t.Context(), objects), want)
	}
}

func TestANewerFrameIsRefused(t *testing.T) {
	objects, _ := small(t)
	data := contents(t, objects, manifestName)
	data[8]++
	crc := frame.Checksum(0, data[4:])
	copy(data, []byte{byte(crc), byte(crc >> 8), byte(crc >> 16), byte(crc >> 24)})
	objects.Replace(manifestName, data)
	wantError(t, check(t.Context(), objects), "newer release")
}

func TestOnlyOneBackupGetsAPlace(t *testing.T) {
	objects, _ := small(t)
	for _, step := range [][2]string{{"absent", "already holds"}, {manifestName, "remains"}, {claimName, "remains"}} {
		must(t, objects.Delete(t.Context(), step[0]))
		_, err := claim(t.Context(), objects, "c")
		wantError(t, err, step[1])
	}

	objects = object.NewMemory()
	var rivals sync.WaitGroup
	var winners atomic.Int32
	for range 8 {
		rivals.Go(func() {
			if _, err := claim(t.Context(), objects, "c"); err == nil {
				winners.Add(1)
			}
		})
	}
	if rivals.Wait(); winners.Load() != 1 {
		t.Errorf("%d rivals got the place", winners.Load())
	}
}

func TestAFailedUploadLeavesNoManifest(t *testing.T) {
	objects := object.NewMemory()
	objects.SetHook(func(_, name string, _ bool) error {
		if strings.HasSuffix(name, "-00000001") {
			return errors.New("no space")
		}
		return nil
	})
	w, err := claim(t.Context(), objects, "c")
	must(t, err)
	for range 3 * transfers {
		w.add(client.Item{})
		w.upload()
	}
	wantError(t, w.finish(t.Context()), "no space")
	wantError(t, check(t.Context(), objects), "unfinished")
}
