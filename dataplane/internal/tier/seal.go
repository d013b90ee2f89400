package tier

import (
	"context"
	"errors"
	"slices"
	"strconv"
	"strings"

	"github.com/remudadb/remuda/dataplane/internal/failpoint"
	"github.com/remudadb/remuda/dataplane/internal/frame"
	"github.com/remudadb/remuda/metaraft/view"
)

// IsSeal reports whether a commit object is a seal. Real commits are padded to whole blocks.
func (o Object) IsSeal() bool { return o.Series == Commits && o.Size == frame.HeaderSize }

// Seal ends a log by creating its next commit. Any number of nodes may do so at once.
//
// The writer deletes old commits, so a seal that was slow may land in a gap
// behind it. One counts only when a later listing shows nothing above it.
func (l Log) Seal(ctx context.Context) error {
	for {
		commits, err := l.List(ctx, Commits)
		if err != nil {
			return err
		}
		seal := Object{Series: Commits, Number: 1}
		if n := len(commits); n > 0 && commits[n-1].IsSeal() {
			return nil
		} else if n > 0 {
			seal.Number = commits[n-1].Number + 1
		}
		body := frame.Seal(make([]byte, frame.HeaderSize), frame.Header{Kind: frame.LogSeal, Number: seal.Number})
		if err := l.Create(ctx, seal, body); err != nil && !errors.Is(err, ErrSealed) {
			return err
		}
		failpoint.Hit("tier-sealed")
	}
}

// Erase seals a log, and deletes its objects of the given series. The seal stays for good.
func (l Log) Erase(ctx context.Context, series ...frame.Series) error {
	if err := l.Seal(ctx); err != nil {
		return err
	}
	for _, s := range series {
		objects, err := l.List(ctx, s)
		if err == nil && s == Commits && len(objects) > 0 {
			objects = objects[:len(objects)-1]
		}
		if err := errors.Join(err, l.Delete(ctx, objects...)); err != nil {
			return err
		}
	}
	return nil
}

// Littered returns the logs that are sealed, and yet hold something else.
func (t *Tier) Littered(ctx context.Context) (logs []view.LogID, err error) {
	found, err := t.list(ctx, "")
	objects := map[string]int{}
	for _, info := range found {
		log, _, _ := strings.Cut(info.Name, "/")
		objects[log]++
	}
	for _, info := range found {
		log, name, _ := strings.Cut(info.Name, "/")
		series, _, _ := strings.Cut(name, "-")
		id, bad := strconv.ParseUint(log, 16, 16)
		if bad == nil && objects[log] > 1 && (Object{Series: frame.Series(series), Size: info.Size}).IsSeal() {
			logs = append(logs, view.LogID(id))
		}
	}
	return slices.Compact(logs), err
}
