package journal

import (
	"github.com/gcgen/gcgen/internal/vfs"
)

// watchAfter is how many looks a Journal has had when a window seems worth opening.
const watchAfter = 8

// watching is the part of a Journal that spares a reader its refreshes.
type watching struct {
	looks  int
	window vfs.Window

	mark    []byte // as it would be for markOf
	markOf  *View
	markGen uint64
}

// Unchanged reports whether surely no transaction after v has been acknowledged, and no manifest
// has followed that generation. It makes no system call.
func (j *Journal) Unchanged(v *View, generation uint64) bool {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.looks++
	if j.looks == watchAfter {
		j.window = j.file.Window(markSize)
	}
	if j.window != nil && (j.markOf != v || j.markGen != generation) {
		j.mark = j.markAt(v.end, generation)
		j.markOf = v
		j.markGen = generation
	}
	return j.marked(v)
}

// marked reports whether the mark is that of v. It vouches for no view that another process has
// yet to sync: that may fail, and another transaction of the same length take its place.
func (j *Journal) marked(v *View) bool {
	settled := v.end <= max(j.synced, j.acknowledged)
	return j.window != nil && j.markOf == v && settled && j.window.Shows(j.mark)
}

// Announce tells readers that a manifest of the given generation is about to be published. The
// journal may be damaged, and stays so.
func (j *Journal) Announce(generation uint64) error {
	j.mu.Lock()
	defer j.mu.Unlock()
	mark, err := j.read(0, markSize)
	if err == nil {
		err = j.openOut()
	}
	j.generation = generation
	if err == nil {
		_, err = j.out.WriteAt(j.salt.encodeMark(j.salt.decodeMark(mark), generation), 0)
	}
	return err
}
