package demo

import (
	"strings"
	"testing"

	"github.com/remudadb/remuda/dataplane/client"
)

func TestCheckPassesOnlyExactTotals(t *testing.T) {
	for held, exact := range map[string]bool{
		"0=3 1=2 2=2": true,
		"0=2 1=3 2=2": false,
		"0=3 1=2":     false,
		"0=3 1=2 1=2": false,
		"0=3 1=2 3=2": false,
	} {
		l := load{counters: 3, issued: 7}
		total, err := l.check(func(yield func(client.Item, error) bool) {
			for pair := range strings.FieldsSeq(held) {
				key, value, _ := strings.Cut(pair, "=")
				if !yield(client.Item{Key: []byte(keyPrefix + key), Value: []byte(value)}, nil) {
					return
				}
			}
		})
		if (err == nil && total == 7) != exact {
			t.Errorf("%s gave %d and %v", held, total, err)
		}
	}
}
