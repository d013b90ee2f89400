package fromredis

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"

	"github.com/redis/go-redis/v9"
)

const clusterSlots = 16384

var (
	// A key that moves to a master that has been scanned would be missed unnoticed.
	errResharding = errors.New("the cluster's slots are moving, or have moved: repeat the import once they are at rest")
	errNoData     = errors.New("it can't be copied")
)

// layout is the servers that hold the keys.
type layout struct {
	masters []string
	// owners has the address for each slot of a cluster, and is nil for a single server.
	owners []string
	// sizes has each master's number of keys.
	sizes []int64
}

// survey finds the masters, and checks that each answers and has no slot on the move.
func (s Source) survey(ctx context.Context) (l layout, err error) {
	err = s.with(ctx, s.address(), func(seed *redis.Client) (err error) {
		l.owners, err = s.slotOwners(ctx, seed)
		return err
	})
	if err != nil {
		return l, err
	}
	if l.masters = slices.Compact(slices.Sorted(slices.Values(l.owners))); l.owners == nil {
		l.masters = []string{s.address()}
	}
	for _, address := range l.masters {
		err := s.with(ctx, address, func(master *redis.Client) error {
			size, err := master.DBSize(ctx).Result()
			if l.sizes = append(l.sizes, size); err != nil || l.owners == nil {
				return err
			}
			nodes, err := master.ClusterNodes(ctx).Result()
			if strings.Contains(nodes, "->-") || strings.Contains(nodes, "-<-") {
				return errResharding
			}
			return err
		})
		if err != nil {
			return l, err
		}
	}
	return l, nil
}

// with runs work on a connection that ends with ctx, even in the middle of a reply.
func (s Source) with(ctx context.Context, address string, work func(*redis.Client) error) error {
	server := s.open(address)
	defer server.Close()
	defer context.AfterFunc(ctx, func() { _ = server.Close() })()
	err := work(server)
	_, moved := redis.IsMovedError(err)
	_, moving := redis.IsAskError(err)
	switch {
	case err == nil:
		return nil
	case ctx.Err() != nil:
		return context.Cause(ctx)
	case moved || moving:
		err = errResharding
	}
	return s.blame(address, err)
}

func (s Source) slotOwners(ctx context.Context, seed *redis.Client) ([]string, error) {
	if clustered, err := isCluster(ctx, seed); err != nil || !clustered {
		return nil, err
	}
	ranges, err := seed.ClusterSlots(ctx).Result() //nolint:staticcheck // Its successor came only with Redis 7.
	if err != nil {
		return nil, err
	}
	owners := make([]string, clusterSlots)
	for _, r := range ranges {
		if len(r.Nodes) == 0 {
			continue
		}
		address := r.Nodes[0].Addr
		// A node that does not know its own address is at the host that we asked.
		if host, port, _ := net.SplitHostPort(address); host == "" {
			address = net.JoinHostPort(s.host, port)
		}
		for slot := max(r.Start, 0); slot <= min(r.End, clusterSlots-1); slot++ {
			owners[slot] = address
		}
	}
	if slot := slices.Index(owners, ""); slot >= 0 {
		return nil, fmt.Errorf("%w: no master of its cluster has slot %d", errNoData, slot)
	}
	return owners, nil
}

// isCluster asks by HELLO, which every user may send. Before Redis 6 there is only INFO.
func isCluster(ctx context.Context, server *redis.Client) (bool, error) {
	hello, err := server.Do(ctx, "hello", 2).Slice()
	if isReply(err) {
		info, err := server.Info(ctx, "cluster").Result()
		return strings.Contains(info, "cluster_enabled:1"), err
	}
	for i := 0; i+1 < len(hello); i += 2 {
		if hello[i] == "mode" && hello[i+1] == "sentinel" {
			return false, fmt.Errorf("%w: it is a sentinel, so name its master", errNoData)
		} else if hello[i] == "mode" {
			return hello[i+1] == "cluster", nil
		}
	}
	return false, err
}
