package ingest

import (
	"errors"
	"fmt"

	"github.com/remudadb/remuda/cli/internal/rows"
)

// source yields the wanted columns of each row, as a rows.Table does.
type source interface {
	Next() ([][]byte, error)
	Line() int64
}

// openSource finds out what kind of text lines has, and reads the named columns.
func (o Options) openSource(lines *rows.Lines, names []string) (source, error) {
	format, err := o.Format.Resolve(lines)
	if err != nil {
		return nil, err
	}
	columns := rows.ColumnNumbers(names)
	switch {
	case format == rows.JSON:
		return newObjects(rows.NewObjects(lines), names), nil
	case columns == nil && (format == rows.Log || o.NoHeader):
		return nil, errors.New("without a header, columns go by their numbers, as in --key 1")
	case format == rows.Log, columns != nil && o.Format == rows.Detect && rows.LooksLikeLog(lines):
		return rows.NewLog(lines, columns), nil
	case o.NoHeader:
		table, err := rows.NewBareTable(lines, o.Delimiter, columns)
		return joinedTables{table}, err
	}
	table, err := rows.NewTable(lines, o.Delimiter, names)
	if errors.Is(err, rows.ErrNoColumn) && columns != nil {
		err = fmt.Errorf("%w: for columns by number, give --format log if spaces divide them, or else --no-header", err)
	}
	return joinedTables{table}, err
}

// joinedTables passes over the headers that `cat *.csv` leaves among the rows.
type joinedTables struct{ *rows.Table }

func (j joinedTables) Next() ([][]byte, error) {
	for {
		if cells, err := j.Table.Next(); err != nil || !j.RepeatsHeader() {
			return cells, err
		}
	}
}
