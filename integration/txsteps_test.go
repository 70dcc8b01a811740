package integration

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/prolly"
	"github.com/gcgen/gcgen/repo"
)

// A txStep is one thing that a transaction does, to a working set and to the model.
// Each returns what it saw. A step that finds the wrong kind of map sees "refused".
type txStep struct {
	name  string
	real  func(*repo.WorkingSet) (any, error)
	model func(*shadow) any
}

const refused = "refused"

// dice make random steps.
type dice struct{ *rand.Rand }

func (d dice) oneOf(choices ...string) string { return choices[d.IntN(len(choices))] }
func (d dice) key() string                    { return fmt.Sprintf("k%02d", d.IntN(14))[3*(d.IntN(25)/24):] } // now and then empty
func (d dice) token() string                  { return d.oneOf("s", "s", "l", "c", "c", "b") + d.oneOf("1", "2", "3") }

// name mostly keeps each kind to names of its own, so that few steps are refused.
func (d dice) name(kind string) string {
	if d.IntN(12) == 0 {
		return d.oneOf("a", "b", "box", "table")
	}
	if kind == "" {
		return d.oneOf("a", "a", "b")
	}
	return kind
}

func (d dice) step() txStep {
	switch n := d.IntN(100); {
	case n < 64:
		return d.mapStep()
	case n < 86:
		return d.tableStep()
	case n < 90:
		return defineStep(d.name("box"), d.oneOf("x", "x", "y"), d.IntN(4) > 0)
	case n < 93:
		return dropStep(d.oneOf("a", "b", "b", "box", "table"))
	case n < 99:
		return listStep(d.oneOf("", "", "box", "table"))
	}
	return txStep{"changed", func(ws *repo.WorkingSet) (any, error) { return ws.Changed(ws) }, func(s *shadow) any {
		s.reads = append(s.reads, func(a, b world) bool { return !a.equal(b) })
		return []string{}
	}}
}

// isRefusal reports whether err says that a name is free, or of another kind.
func isRefusal(err error) bool {
	return err != nil && (strings.Contains(err.Error(), ", not a ") || errors.Is(err, repo.ErrExists) ||
		errors.Is(err, chunks.ErrNotFound) && !strings.Contains(err.Error(), "chunk "))
}

func listStep(kind string) txStep {
	return txStep{"list " + kind, func(ws *repo.WorkingSet) (any, error) {
		if kind == "" {
			return ws.Maps()
		}
		return ws.List(kind)
	}, func(s *shadow) any {
		s.read(func(w world) any { return w.names(kind) })
		for _, at := range s.written {
			if kind == "" {
				s.exists(at[0])
			}
		}
		return s.world.names(kind)
	}}
}

func dropStep(name string) txStep {
	return txStep{"drop " + name, func(ws *repo.WorkingSet) (any, error) { return nil, ws.Drop(name) }, func(s *shadow) any {
		if !s.exists(name) {
			return refused
		}
		s.readWhole(name)
		s.readWhole(name + "/part")
		s.world = s.world.with(name, holder{}).with(name+"/part", holder{})
		return nil
	}}
}

func defineStep(name, meta string, withPart bool) txStep {
	return txStep{fmt.Sprintln("define", name, meta, withPart), func(ws *repo.WorkingSet) (any, error) {
		return nil, second(ws.Define("box", name, []byte(meta), map[bool][]string{true: {"part"}}[withPart]...))
	}, func(s *shadow) any {
		if s.exists(name) && s.open(name) != "box" {
			return refused
		}
		part := name + "/part"
		s.world = s.world.with(name, holder{"box", meta, s.world[name].entries})
		had := s.open(part) != ""
		if withPart {
			s.world = s.world.with(part, holder{"part", "", s.world[part].entries})
		} else if had {
			s.readWhole(part)
			s.world = s.world.with(part, holder{})
		}
		return nil
	}}
}

// mapStep opens a plain map, a box or its part, and does one thing to it.
func (d dice) mapStep() txStep {
	kind := d.oneOf("", "", "", "", "box", "part")
	object := d.name(strings.Replace(kind, "part", "box", 1))
	name := object + map[string]string{"part": "/part"}[kind]
	what, onMap, onModel := d.mapAction(name)
	return txStep{name + ": " + what, func(ws *repo.WorkingSet) (any, error) {
		m, err := openHolder(ws, name, kind)
		if err != nil {
			return nil, err
		}
		return onMap(ws, m)
	}, func(s *shadow) any {
		orphan := kind != "" && (!s.exists(object) || s.open(object) != "box")
		if orphan || s.open(name) != kind {
			return refused
		}
		return onModel(s)
	}}
}

func (d dice) mapAction(name string) (string, func(*repo.WorkingSet, *repo.Map) (any, error), func(*shadow) any) {
	key, other, token := d.key(), d.key(), d.token()
	switch n := d.IntN(100); {
	case n < 30:
		return "put " + key + " " + token, func(ws *repo.WorkingSet, m *repo.Map) (any, error) {
			e, err := entryFor(ws, key, token)
			return nil, errors.Join(err, m.PutEntry(e))
		}, func(s *shadow) any { s.write(name, key, token); return nil }
	case n < 48:
		return "delete " + key, func(_ *repo.WorkingSet, m *repo.Map) (any, error) { return nil, m.Delete([]byte(key)) },
			func(s *shadow) any { s.write(name, key, ""); return nil }
	case n < 68:
		copies := n < 58
		return fmt.Sprintln("get", key, "and copy", copies, other), func(ws *repo.WorkingSet, m *repo.Map) (any, error) {
				e, ok, err := m.GetEntry([]byte(key))
				if !ok {
					return "", err
				}
				e.Key = []byte(other)
				if copies {
					err = m.PutEntry(e)
				}
				got, errToken := tokenOf(ws, e)
				return got, errors.Join(err, errToken)
			}, func(s *shadow) any {
				got := s.world[name].entries[key]
				if !slices.Contains(s.written, [2]string{name, key}) {
					s.readKey(name, key)
				}
				if got != "" && copies {
					s.write(name, other, got)
				}
				return got
			}
	case n < 80:
		return d.scanAction(name)
	case n < 84:
		return "rank " + key, func(_ *repo.WorkingSet, m *repo.Map) (any, error) { return m.Rank([]byte(key)) },
			func(s *shadow) any { return s.rank(name, key) }
	case n < 88:
		position := d.IntN(4)
		return fmt.Sprint("at ", position), func(ws *repo.WorkingSet, m *repo.Map) (any, error) {
			e, ok, err := m.At(int64(position))
			if !ok {
				return "", err
			}
			token, err := tokenOf(ws, e)
			return string(e.Key) + "=" + token, err
		}, func(s *shadow) any { return s.at(name, position) }
	case n < 92:
		return "count", func(_ *repo.WorkingSet, m *repo.Map) (any, error) { return m.Count() }, func(s *shadow) any { return s.count(name) }
	case n < 96:
		return diffAction(name, key, token)
	}
	return d.loadAction(name)
}

func (s *shadow) count(name string) int {
	s.readWritten(name)
	s.read(func(w world) any { return len(w[name].entries) })
	return len(s.world[name].entries)
}

// rank reads how many keys lie below one, and nothing else about those.
func (s *shadow) rank(name, key string) int {
	below := func(w world) any {
		n, _ := slices.BinarySearch(slices.Sorted(maps.Keys(w[name].entries)), key)
		return n
	}
	s.readWritten(name)
	s.read(below)
	return below(s.world).(int)
}

func (s *shadow) at(name string, position int) string {
	keys := slices.Sorted(maps.Keys(s.world[name].entries))
	if position >= len(keys) {
		s.count(name)
		return ""
	}
	key := keys[position]
	s.rank(name, key)
	s.readKey(name, key)
	return key + "=" + s.world[name].entries[key]
}

// A span is a range of places in some order, of which a scan takes at most limit.
type span struct {
	start, end string // an empty end is none
	reverse    bool
	limit      int
}

func (d dice) span(bound func() string) span {
	a, b := bound(), bound()
	if a > b && d.IntN(8) > 0 {
		a, b = b, a
	}
	return span{d.oneOf(a, a, ""), d.oneOf(b, b, ""), d.IntN(2) == 0, []int{1, 1, 2, 3, 1000}[d.IntN(5)]}
}

// scan returns keys and tokens in the order of their places, and reads as far as it came.
func (s *shadow) scan(name string, sp span, place func(key, token string) string) (seen []string) {
	within := func(w world) map[string]string {
		found := map[string]string{}
		for key, token := range w[name].entries {
			if at := place(key, token); at >= sp.start && (sp.end == "" || at < sp.end) {
				found[at] = key + "=" + token
			}
		}
		return found
	}
	found := within(s.world)
	places := slices.Sorted(maps.Keys(found))
	if sp.reverse {
		slices.Reverse(places)
	}
	for _, at := range places[:min(sp.limit, len(places))] {
		if seen = append(seen, found[at]); len(seen) == sp.limit && sp.reverse {
			sp.start = at
		} else if len(seen) == sp.limit {
			sp.end = at + "\x00"
		}
	}
	s.read(func(w world) any { return within(w) })
	return seen
}

func byKey(key, _ string) string { return key }

func (d dice) scanAction(name string) (string, func(*repo.WorkingSet, *repo.Map) (any, error), func(*shadow) any) {
	sp, keysOnly := d.span(d.key), d.IntN(3) == 0
	r := prolly.Range{Start: []byte(sp.start), Reverse: sp.reverse}
	if sp.end != "" {
		r.End = []byte(sp.end)
	}
	return fmt.Sprintf("scan %+v %v", sp, keysOnly), func(ws *repo.WorkingSet, m *repo.Map) (_ any, err error) {
			var seen []string
			if keysOnly {
				m.Keys(r)(func(key []byte, failure error) bool {
					seen, err = append(seen, string(key)), failure
					return len(seen) < sp.limit
				})
				return seen, err
			}
			m.Scan(r)(func(e prolly.Entry, failure error) bool {
				var token string
				if err = failure; err == nil {
					token, err = tokenOf(ws, e)
				}
				seen = append(seen, string(e.Key)+"="+token)
				return len(seen) < sp.limit && err == nil
			})
			return seen, err
		}, func(s *shadow) any {
			seen := s.scan(name, sp, byKey)
			for i := 0; i < len(seen) && keysOnly; i++ {
				seen[i], _, _ = strings.Cut(seen[i], "=")
			}
			return seen
		}
}

// diffAction puts an entry, and then diffs the map against the plain map "b".
func diffAction(name, key, token string) (string, func(*repo.WorkingSet, *repo.Map) (any, error), func(*shadow) any) {
	return "diff after put " + key + " " + token, func(ws *repo.WorkingSet, m *repo.Map) (any, error) {
			from, err := ws.Map("b")
			if err != nil {
				return nil, err
			}
			e, err := entryFor(ws, key, token)
			err = errors.Join(err, m.PutEntry(e))
			var keys []string
			for change, failure := range m.Diff(from) {
				keys, err = append(keys, string(change.Key)), errors.Join(err, failure)
			}
			return keys, err
		}, func(s *shadow) any {
			if s.open("b") != "" {
				return refused
			}
			s.write(name, key, token)
			s.readWhole(name)
			s.readWhole("b")
			from, to := s.world["b"].entries, s.world[name].entries
			keys := slices.AppendSeq(slices.Collect(maps.Keys(from)), maps.Keys(to))
			slices.Sort(keys)
			return slices.DeleteFunc(slices.Compact(keys), func(key string) bool { return from[key] == to[key] })
		}
}

// loadAction replaces all entries, at times by enough for a tree of several nodes.
func (d dice) loadAction(name string) (string, func(*repo.WorkingSet, *repo.Map) (any, error), func(*shadow) any) {
	entries := data{}
	for i := range []int{0, 0, 0, 200}[d.IntN(4)] {
		entries[fmt.Sprint(d.key(), ".", i)] = "s1"
	}
	for range d.IntN(4) {
		entries[d.key()] = d.token()
	}
	return fmt.Sprint("load ", len(entries)), func(ws *repo.WorkingSet, m *repo.Map) (any, error) {
			editor := prolly.NewEditor(ctx, ws.Chunks(), chunks.Address{})
			for _, key := range slices.Sorted(maps.Keys(entries)) {
				if e, err := entryFor(ws, key, entries[key]); err != nil {
					return nil, err
				} else if err := editor.Put(e); err != nil {
					return nil, err
				}
			}
			tree, err := editor.Finish()
			return nil, errors.Join(err, m.SetTree(tree))
		}, func(s *shadow) any {
			s.readWhole(name)
			s.world = s.world.with(name, holder{s.world[name].kind, s.world[name].meta, entries})
			return nil
		}
}
