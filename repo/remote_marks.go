package repo

import (
	"bytes"
	"slices"
	"strings"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/prolly"
)

// A remote's committed root is like a repository's, with its branches and tags. Under currentKey
// it has the branch that a clone starts on. The rest are marks of what has been removed there on purpose, so
// that a push from another copy does not bring it back. A mark is a list of commits, and then its time.
const (
	deletedPrefix   = "d/" // then a deleted branch; its last head
	forcedPrefix    = "f/" // then a branch; the commits that forced pushes took away
	formerTagPrefix = "x/" // then a tag; where it was before it was moved or deleted
)

// maxMarks is how many marks of each kind a remote keeps, and how many commits in each.
const maxMarks = 1000

// splitMark returns the commits of a mark, and its time in a form that sorts. In format 2 a mark has no time.
func splitMark(value []byte) (commits []chunks.Address, when []byte) {
	const size = len(chunks.Address{})
	for ; len(value) >= size; value = value[size:] {
		commits = append(commits, addressOf(value))
	}
	return commits, value
}

// marked returns the commits of the mark under a key.
func (m *rootMap) marked(key string) ([]chunks.Address, error) {
	e, _, err := m.get(key)
	commits, _ := splitMark(e.Value)
	return commits, err
}

// mark makes the last few of some commits the mark under a key, or deletes that if there are none.
func (m *rootMap) mark(key string, commits []chunks.Address) {
	if len(commits) == 0 {
		m.delete(key)
		return
	}
	value := []byte(joinAddresses(commits[max(len(commits)-maxMarks, 0):]))
	m.put(key, append(value, orderKey(m.state.repo.options.Now().UnixNano())...), chunks.Address{})
}

// limitMarks forgets the oldest marks of each kind to which the push has added.
func (p *pusher) limitMarks() error {
	for _, prefix := range []string{deletedPrefix, forcedPrefix, formerTagPrefix} {
		added := 0
		for key, e := range p.theirs.edits {
			if e != nil && strings.HasPrefix(key, prefix) {
				added++
			}
		}
		if added == 0 {
			continue
		}
		marks, err := p.theirs.list(prefix)
		if err != nil {
			return err
		}
		marks = slices.DeleteFunc(marks, func(e prolly.Entry) bool {
			_, edited := p.theirs.edits[prefix+string(e.Key)]
			return edited
		})
		slices.SortStableFunc(marks, func(a, b prolly.Entry) int {
			_, first := splitMark(a.Value)
			_, second := splitMark(b.Value)
			return bytes.Compare(second, first)
		})
		for _, e := range marks[min(max(maxMarks-added, 0), len(marks)):] {
			p.theirs.delete(prefix + string(e.Key))
		}
	}
	return nil
}
