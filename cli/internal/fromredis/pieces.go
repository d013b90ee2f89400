package fromredis

import (
	"context"

	"github.com/remudadb/remuda/dataplane/client"
)

// fetchInPieces copies a hash that may be of any size, and gives up on it once
// it is sure to be too large.
func (p *page) fetchInPieces(ctx context.Context, k *key) error {
	var fields []client.Field
	places, size := map[string]int{}, 0
	// Nothing is known of the fields' sizes until the first few have come.
	for cursor, count := uint64(0), 4; ; {
		pipeline := p.master.Pipeline()
		piece, ttl := pipeline.HScan(ctx, k.name, cursor, "", int64(count)), askTTL(ctx, pipeline, k)
		if _, err := pipeline.Exec(ctx); err != nil {
			return err
		}
		pairs, next := piece.Val()
		for i, f := range fieldsOf(pairs) {
			// A scan repeats fields if the hash shrinks meanwhile.
			if at, seen := places[pairs[2*i]]; seen {
				size, fields[at] = size-leastSize(fields[at]), f
			} else {
				places[string(f.Name)], fields = len(fields), append(fields, f)
			}
			size += leastSize(f)
		}
		if size > client.MaxValue {
			p.leaveOut(k.name, hashTooLarge)
			return nil
		}
		if cursor = next; cursor == 0 {
			// A hash that was deleted ends its scan early, as if it were complete.
			p.store(k, "", fields, ttl.Val())
			return nil
		}
		count = min(8*count, pageKeys, 1+pipelineBytes*len(fields)/max(size, 1))
	}
}

// leastSize is a lower bound on what a field takes in Remuda, where a value of
// up to 20 bytes may be an integer that takes 8.
func leastSize(f client.Field) int {
	value := len(f.Value)
	if value <= 20 {
		value = min(value, 8)
	}
	return 2 + len(f.Name) + value
}
