package frame

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/remudadb/remuda/dataplane/internal/vfs"
)

// Series names numbered files of one kind, such that names sort as numbers do.
type Series string

// Name returns the name of a file in the series.
func (s Series) Name(number uint64) string { return fmt.Sprintf("%s-%016x", string(s), number) }

// List returns the numbers of the series' files in dir, in rising order.
func (s Series) List(dir vfs.Dir) ([]uint64, error) {
	names, err := dir.List()
	var numbers []uint64
	for _, name := range names {
		number, bad := strconv.ParseUint(strings.TrimPrefix(name, string(s)+"-"), 16, 64)
		if bad == nil && name == s.Name(number) {
			numbers = append(numbers, number)
		}
	}
	return numbers, err
}
