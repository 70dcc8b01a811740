package integration

import (
	"fmt"
	"strings"

	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/table"
)

// tableStep does one thing to a table of the columns "key" and "cell".
func (d dice) tableStep() txStep {
	name, index := d.name("table"), d.oneOf("cell", "cell", "")
	if d.IntN(7) == 0 {
		return txStep{"create " + name + " " + index, func(ws *repo.WorkingSet) (any, error) {
			return nil, second(table.Create(ws, name, table.Schema{Columns: []string{"key", "cell"}, Key: []string{"key"}, Indexes: strings.Fields(index)}))
		}, func(s *shadow) any {
			if s.exists(name) {
				return refused
			}
			s.world = s.world.with(name, holder{kind: "table", meta: index})
			return nil
		}}
	}
	what, onTable, onModel := d.tableAction(name, index)
	return txStep{name + ": " + what, func(ws *repo.WorkingSet) (any, error) {
		t, err := table.Open(ws, name)
		if err != nil {
			return nil, err
		}
		return onTable(ws, t)
	}, func(s *shadow) any {
		if !s.exists(name) || s.open(name) != "table" {
			return refused
		}
		return onModel(s)
	}}
}

func (d dice) cell() string { return d.oneOf("p", "q", "r", "s") }

func (d dice) tableAction(name, index string) (string, func(*repo.WorkingSet, *table.Table) (any, error), func(*shadow) any) {
	key, cell := d.key(), d.cell()
	switch n := d.IntN(100); {
	case n < 45:
		return "put row " + key + " " + cell, func(_ *repo.WorkingSet, t *table.Table) (any, error) { return nil, t.Put([]string{key, cell}) },
			func(s *shadow) any {
				s.readKey(name, key)
				s.write(name, key, cell)
				return nil
			}
	case n < 60:
		return "delete row " + key, func(_ *repo.WorkingSet, t *table.Table) (any, error) { return t.Delete(key) }, func(s *shadow) any {
			_, was := s.world[name].entries[key]
			s.readKey(name, key)
			if was {
				s.write(name, key, "")
			}
			return was
		}
	case n < 65:
		return "count rows", func(_ *repo.WorkingSet, t *table.Table) (any, error) { return t.Count() }, func(s *shadow) any { return s.count(name) }
	case n < 68:
		return "rank row " + key, func(_ *repo.WorkingSet, t *table.Table) (any, error) { return t.Rank(strings.Fields(key)...) },
			func(s *shadow) any { return s.rank(name, key) }
	case n < 71:
		position := d.IntN(3)
		return fmt.Sprint("row at ", position), func(_ *repo.WorkingSet, t *table.Table) (any, error) {
			row, _, err := t.At(int64(position))
			return strings.Join(row, "="), err
		}, func(s *shadow) any { return s.at(name, position) }
	case n < 77:
		return "index " + index, func(ws *repo.WorkingSet, _ *table.Table) (any, error) {
				return nil, table.SetIndexes(ws, name, strings.Fields(index)...)
			}, func(s *shadow) any {
				s.readWhole(name)
				s.world = s.world.with(name, holder{"table", index, s.world[name].entries})
				return nil
			}
	}
	byKeys, byCells, useIndex := d.span(d.key), d.span(d.cell), d.IntN(3) > 0
	rangeOf := func(sp span) table.Range {
		return table.Range{Start: strings.Fields(sp.start), End: strings.Fields(sp.end), Reverse: sp.reverse}
	}
	return fmt.Sprintf("scan rows %+v %+v %v", byKeys, byCells, useIndex), func(_ *repo.WorkingSet, t *table.Table) (any, error) {
			rows, limit := t.Scan(rangeOf(byKeys)), byKeys.limit
			if useIndex && len(t.Schema().Indexes) > 0 {
				rows, limit = t.ScanIndex("cell", rangeOf(byCells)), byCells.limit
			}
			var seen []string
			for row, err := range rows {
				if seen = append(seen, strings.Join(row, "=")); err != nil || len(seen) == limit {
					return seen, err
				}
			}
			return seen, nil
		}, func(s *shadow) any {
			if useIndex && s.world[name].meta != "" {
				return s.scan(name, byCells, func(key, cell string) string { return cell + key })
			}
			return s.scan(name, byKeys, byKey)
		}
}
