package repo

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strings"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/prolly"
)

// A user can write lost data again, or delete the branches that need it. But that takes the
// repository's own maps, and nobody else has a copy of those. This file makes them again.

const (
	rebuiltRefs      = "branches and tags"
	rebuiltWorking   = "working sets and settings"
	rebuiltReflog    = "reflog"
	rebuiltNotes     = "notes on remotes"
	rebuiltBases     = "kept merge bases"
	rebuiltShortcuts = "shortcuts through the log"

	foundPrefix     = "found-"
	restartedSuffix = "-restarted"
	repairAction    = "repair"
)

// rebuildRoots makes the roots readable, after a repair that has left chunks missing.
func (r *Repo) rebuildRoots(ctx context.Context, report *RepairReport) error {
	if r.options.Store.Salvage { // The store's files are sound by now, so it opens for writing.
		options := r.options
		options.Store.Salvage, options.NoAutoGC = false, true
		writable, err := open(r.scratch.Dir, &options)
		if err != nil {
			return err
		}
		defer writable.Close()
		r = writable
	}
	return r.write(ctx, func(s *state) error { return (&rebuilder{state: s, report: report}).rebuild() })
}

type rebuilder struct {
	*state
	report *RepairReport
}

func (b *rebuilder) rebuild() error {
	// The data of an empty commit is the one chunk that needs no copy.
	if _, err := b.tx.Put(b.ctx, chunks.Chunk{}); err != nil {
		return err
	}
	refs, refsWhole, err := b.salvage(b.committed.stored.Address())
	if err != nil {
		return err
	}
	own, ownWhole, err := b.salvage(b.working.stored.Address())
	if err != nil {
		return err
	}
	if !refsWhole {
		if err := b.recallRefs(refs, own[reflogKey].Link); err != nil {
			return err
		}
		if err := b.replace(&b.committed, refs, rebuiltRefs); err != nil {
			return err
		}
	}
	if !ownWhole {
		if err := b.replace(&b.working, own, rebuiltWorking); err != nil {
			return err
		}
	}
	if err := b.dropDamagedNotes(); err != nil {
		return err
	}
	if err := b.mendHistory(refs, refsWhole); err != nil {
		return err
	}
	return b.ensureCurrent(refs)
}

// entries are those of a map, by key.
type entries map[string]prolly.Entry

// salvage returns the entries of a map that can be read from either end, and whether those are all.
func (s *state) salvage(root chunks.Address) (_ entries, whole bool, _ error) {
	found := entries{}
	whole = true
	for _, reverse := range []bool{false, true} {
		for e, err := range prolly.Open(s.source, root).Scan(s.ctx, prolly.Range{Reverse: reverse}) {
			if errors.Is(err, chunks.ErrNotFound) {
				whole = false
				break
			}
			if err != nil {
				return nil, false, err
			}
			found[string(e.Key)] = e
		}
	}
	return found, whole, nil
}

// replace makes a root anew from some entries. It leaves out those that link to a missing
// chunk, since a transaction can write no such reference.
func (b *rebuilder) replace(m *rootMap, kept entries, name string) error {
	b.noteRebuilt(name)
	m.stored = prolly.Open(b.source, chunks.Address{})
	for key, e := range kept {
		there, err := b.source.Has(b.ctx, e.Link)
		if err != nil {
			return err
		}
		if there || e.Link.IsZero() {
			m.put(key, e.Value, e.Link)
		} else {
			delete(kept, key)
		}
	}
	return nil
}

func (b *rebuilder) noteRebuilt(name string) {
	if !slices.Contains(b.report.Rebuilt, name) {
		b.report.Rebuilt = append(b.report.Rebuilt, name)
	}
}

// recallRefs adds to refs the branches that the reflog knows, and then those and the tags of the source.
func (b *rebuilder) recallRefs(refs entries, reflog chunks.Address) error {
	moves, err := b.readMoves(reflog, prolly.Range{Reverse: true})
	if err != nil && !errors.Is(err, chunks.ErrNotFound) {
		return err
	}
	deleted := map[string]bool{}
	for _, move := range moves {
		key := branchPrefix + move.Branch
		if _, known := refs[key]; known || deleted[key] {
			continue
		}
		deleted[key] = move.To.IsZero()
		if err := b.recall(refs, key, move.To); err != nil {
			return err
		}
	}
	theirs, _, err := b.salvage(b.report.SourceRoot)
	if err != nil {
		return err
	}
	for key, e := range theirs {
		_, known := refs[key]
		isRef := strings.HasPrefix(key, branchPrefix) || strings.HasPrefix(key, tagPrefix)
		if !isRef || known || deleted[key] {
			continue
		}
		if err := b.recall(refs, key, e.Link); err != nil {
			return err
		}
	}
	return nil
}

// recall sets a ref, unless its commit is lost or has expired.
func (b *rebuilder) recall(refs entries, key string, id chunks.Address) error {
	there, err := b.source.Has(b.ctx, id)
	if !there || err != nil {
		return err
	}
	expired, err := b.source.Expired(b.ctx, id)
	if !expired && err == nil {
		refs[key] = prolly.Entry{Link: id}
	}
	return err
}

// dropDamagedNotes removes the maps under the working root that the repository can do without.
func (b *rebuilder) dropDamagedNotes() error {
	names := map[string]string{reflogKey: rebuiltReflog, leftKey: rebuiltReflog, seenKey: rebuiltNotes, basesKey: rebuiltBases, shortcutsKey: rebuiltShortcuts}
	for _, key := range slices.Sorted(maps.Keys(names)) {
		e, _, err := b.working.get(key)
		if err != nil {
			return err
		}
		_, whole, err := b.salvage(e.Link)
		if err != nil {
			return err
		}
		if !whole {
			b.working.delete(key)
			b.noteRebuilt(names[key])
		}
	}
	return nil
}

// mendHistory makes branches for what a missing commit, or the loss of the refs, has cut off.
func (b *rebuilder) mendHistory(refs entries, refsWhole bool) error {
	reached := map[chunks.Address]bool{}
	cut := !refsWhole
	for _, key := range slices.Sorted(maps.Keys(refs)) {
		whole, err := b.walkPastHoles(refs[key].Link, reached)
		if err != nil {
			return err
		}
		cut = cut || !whole
		if name, isBranch := strings.CutPrefix(key, branchPrefix); isBranch {
			if err := b.restart(name, whole, refs); err != nil {
				return err
			}
		}
	}
	if !cut {
		return nil
	}
	return b.keepTips(refs, reached)
}

// keepTips makes branches for the commits that nothing leads to any more, or the next collection would take
// history that is sound. A branch needs its data, so the parents of an expired commit stand in for it.
func (b *rebuilder) keepTips(refs entries, reached map[chunks.Address]bool) error {
	for pending := slices.Clone(b.report.Tips); len(pending) > 0; pending = pending[1:] {
		c, err := b.commit(pending[0])
		isCommit := err == nil // A user's own chunks may look like commits to the store.
		if !isCommit || reached[c.ID] || c.blank() {
			continue
		}
		if c.Expired {
			reached[c.ID] = true
			pending = append(pending, c.keptParents()...)
			continue
		}
		b.addBranch(foundPrefix+c.ID.Short(), c.ID, refs)
		if _, err := b.walkPastHoles(c.ID, reached); err != nil {
			return err
		}
	}
	return nil
}

// walkPastHoles adds the history of head to reached, and reports whether no commit of it is missing.
func (s *state) walkPastHoles(head chunks.Address, reached map[chunks.Address]bool) (whole bool, _ error) {
	whole = true
	seen := map[chunks.Address]bool{{}: true}
	for pending := []chunks.Address{head}; len(pending) > 0; pending = pending[1:] {
		id := pending[0]
		if seen[id] {
			continue
		}
		seen[id], reached[id] = true, true
		c, err := s.commit(id)
		if errors.Is(err, chunks.ErrNotFound) {
			whole = false
		} else if err != nil {
			return false, err
		}
		pending = append(pending, c.keptParents()...)
	}
	return whole, nil
}

// restart gives a branch a twin without history, if no write could mend the branch itself: it lacks a
// commit, or the list of its head's maps. Without a twin the user might have no branch to go on with.
// The twin has the head's data, or none if that list is lost.
func (b *rebuilder) restart(name string, historyWhole bool, refs entries) error {
	twin := name + restartedSuffix
	taken := slices.ContainsFunc(namedKinds, func(kind namedKind) bool { return !refs[kind.prefix+twin].Link.IsZero() })
	if taken || strings.HasPrefix(name, foundPrefix) {
		return nil
	}
	head, err := b.commit(refs[branchPrefix+name].Link)
	if err != nil && !errors.Is(err, chunks.ErrNotFound) {
		return err
	}
	_, listWhole, err := b.salvage(head.Data)
	if err != nil || historyWhole && listWhole {
		return err
	}
	if !listWhole {
		head.Data = chunks.Address{}
	}
	first, err := b.writeCommit(head.Data, CommitOptions{Message: "Restart " + name + ", which is damaged"})
	if err == nil {
		b.addBranch(twin, first.ID, refs)
	}
	return err
}

func (b *rebuilder) addBranch(name string, head chunks.Address, refs entries) {
	b.move(name, chunks.Address{}, head, repairAction)
	refs[branchPrefix+name] = prolly.Entry{Link: head}
	b.report.Found = append(b.report.Found, name)
}

// ensureCurrent sees to it that there is a current branch. If it must make one, that is empty.
func (b *rebuilder) ensureCurrent(refs entries) error {
	current, _, err := b.working.get(currentKey)
	if err != nil {
		return err
	}
	candidates := []string{branchPrefix + string(current.Value), branchPrefix + firstBranch}
	for _, key := range append(candidates, slices.Sorted(maps.Keys(refs))...) {
		name, isBranch := strings.CutPrefix(key, branchPrefix)
		if _, there := refs[key]; there && isBranch {
			b.working.put(currentKey, []byte(name), chunks.Address{})
			return nil
		}
	}
	return b.startFirstBranch()
}
