package cli

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/remudadb/remuda/dataplane"
	"github.com/remudadb/remuda/metaraft/view"
	"github.com/remudadb/remuda/node"
)

const (
	// mapPatience is the least time that a node that is starting gets to answer.
	mapPatience = 3 * time.Second
	// mapAttemptTime keeps one silent address from hiding the others.
	mapAttemptTime = 2 * time.Second
	statusPause    = 50 * time.Millisecond
)

// awaitMap checks the usage of a command without arguments, and returns the map
// of the first node of --addr to answer.
func awaitMap(c *cli.Context, patience time.Duration) (*view.Map, error) {
	if err := wantArgs(c, 0, 0); err != nil {
		return nil, err
	}
	return firstMap(c, patience)
}

// firstMap returns the map of the first node of --addr to answer.
func firstMap(c *cli.Context, patience time.Duration) (*view.Map, error) {
	addresses, err := addrs(c)
	if err != nil {
		return nil, err
	}
	for deadline := time.Now().Add(max(patience, mapPatience)); time.Now().Before(deadline); time.Sleep(statusPause) {
		denials := 0
		for _, address := range addresses {
			ctx, cancel := context.WithTimeout(c.Context, mapAttemptTime)
			var m *view.Map
			m, err = node.FetchMap(ctx, address)
			cancel()
			if err == nil || c.Context.Err() != nil {
				return m, c.Context.Err()
			}
			if errors.Is(err, dataplane.ErrDenied) {
				if denials++; denials == len(addresses) {
					return nil, deniedAt(address, err)
				}
			}
		}
	}
	return nil, fmt.Errorf("can't reach a cluster at %s (%w): start one with remuda up, or set --addr", strings.Join(addresses, ","), err)
}
