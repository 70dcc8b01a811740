package integration

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/store"
)

// operations has what a member can do. Each returns errPointless if it has nothing to work on, and
// marks with [predicted] the errors that are its own. [member.judge] knows those that all share.
var operations = map[string]func(*member, *attempt) error{
	"edit":   func(m *member, a *attempt) error { return m.apply(a, m.edited) },
	"load":   func(m *member, a *attempt) error { return m.apply(a, m.newEdition) },
	"blob":   func(m *member, a *attempt) error { return m.apply(a, m.withBlob) },
	"repeat": func(m *member, a *attempt) error { return m.apply(a, m.earlierContents) },
	"begin":  (*member).beginWrite,
	"finish": (*member).finishWrite,

	"branch":  func(m *member, a *attempt) error { return m.point(a, m.recentCommit()) },
	"revive":  func(m *member, a *attempt) error { return m.point(a, m.droppedCommit()) },
	"undo":    (*member).undo,
	"discard": (*member).discard,
	"tag":     (*member).addTag,
	"untag":   (*member).removeTag,
	"pick":    func(m *member, a *attempt) error { return m.replay(a, m.droppedCommit(), false) },
	"revert": func(m *member, a *attempt) error {
		return m.replay(a, anyOf(m.w, m.droppedCommit(), m.recentCommit()), true)
	},

	"gc":       func(m *member, _ *attempt) error { return gc(m.Repo, true) },
	"gc young": func(m *member, _ *attempt) error { return gc(m.Repo, false) },
	"prune":    (*member).pruneHere,

	"push": func(m *member, a *attempt) error { return m.send(a, repo.PushOptions{Branches: []string{a.branch}}) },
	"force": func(m *member, a *attempt) error {
		return m.send(a, repo.PushOptions{Branches: []string{a.branch}, Force: true})
	},
	"push all": func(m *member, a *attempt) error { return m.send(a, repo.PushOptions{}) },
	"create":   (*member).create,
	"delete":   (*member).deleteThere,
	"pull":     (*member).receive,
	"fetch":    (*member).fetch,
	"follow":   (*member).mergeTracked,
	"take":     func(m *member, a *attempt) error { return m.point(a, m.trackedCommit()) },
	"catch up": (*member).catchUp,
	"offload":  (*member).dropHistory,
	"collect":  (*member).collectThere,
	"unpin":    func(m *member, a *attempt) error { return m.removePin(a, anyOf(m.w, m.w.members...)) },
	"unpin me": func(m *member, a *attempt) error { return m.removePin(a, m) },
}

var errPointless = errors.New("there is nothing to do that to")

// usualOperations has each operation as often as it is to be chosen.
var usualOperations = []string{
	"edit", "edit", "edit", "edit", "load", "load", "blob", "repeat", "repeat", "begin", "finish", "finish",
	"branch", "branch", "revive", "undo", "discard", "tag", "untag", "pick", "revert", "gc", "gc young", "prune",
	"push", "push", "push", "push", "push all", "push all", "force", "delete", "pull", "pull", "pull", "pull", "pull",
	"fetch", "fetch", "follow", "follow", "take",
	"offload", "offload", "collect", "collect", "collect", "unpin",
}

// Data is lost only at the end of a long row of steps, which chance alone seldom takes. So now and
// then a store that offloads follows a plan, about a branch of its own. It leaves out some steps,
// and others work in between. A | parts alternatives, and "on main" is for the main branch.
var plans = [][]string{
	// What the store has let go comes back, and the remote lets go of it too.
	// The tracking ref must let go before the offload, or the pin covers it.
	{"branch", "load|blob", "push", "discard", "delete", "offload", "pick on main|revive|revert on main", "collect"},
	{"branch", "load", "load", "push", "undo", "undo", "force", "offload", "revive|pick", "collect"},
	// It builds on what it has pulled, which then expires there.
	{"offload", "pull on main", "pull on main", "tag on main|edit on main", "collect"},
	// Its pin is set again while it has garbage.
	{"branch", "load", "load", "push", "offload", "unpin me", "repeat", "undo", "pull on main", "gc young", "delete", "collect"},
	{"branch", "load", "load", "push", "offload", "discard", "unpin me", "pull on main", "revive", "delete", "collect"},
	// It lets go of what an open transaction has written again.
	{"branch", "blob", "load", "push", "begin", "prune", "offload", "finish", "delete", "collect"},
}

// choose returns the store's next operation, and the branch for it.
func (m *member) choose() (name, branch string) {
	w := m.w
	if len(m.plan) == 0 && m.born == offloadedStore && w.oneIn(4) {
		m.topic = "topic-" + m.name
		m.plan = slices.DeleteFunc(slices.Clone(anyOf(w, plans...)), func(string) bool { return w.oneIn(20) })
	}
	if len(m.plan) == 0 {
		return anyOf(w, usualOperations...), anyOf(w, "main", "main", anyOf(w, "a", "b"), anyKey(w, m.branches))
	}
	name = anyOf(w, strings.Split(m.plan[0], "|")...)
	m.plan = m.plan[1:]
	if name, onMain := strings.CutSuffix(name, " on main"); onMain {
		return name, "main"
	}
	return name, m.topic
}

// firstParents returns up to n commits before one, newest first. It leaves out the blank first commit.
func (m *member) firstParents(id chunks.Address, n int) (line []chunks.Address) {
	for len(line) < n && len(m.w.commits[id].parents) > 0 {
		id = m.w.commits[id].parents[0]
		if len(m.w.commits[id].contents) > 0 {
			line = append(line, id)
		}
	}
	return line
}

// recentCommit returns the head of a branch, or a commit shortly before it.
func (m *member) recentCommit() chunks.Address {
	head := m.branches[anyKey(m.w, m.branches)]
	return anyOf(m.w, append(m.firstParents(head, 2), head, head, head)...)
}

// droppedCommit returns a head that the store has deleted or reset, most often the last.
func (m *member) droppedCommit() chunks.Address {
	if len(m.dropped) == 0 {
		return m.recentCommit()
	}
	if m.w.oneIn(4) {
		return anyOf(m.w, m.dropped...)
	}
	return m.dropped[len(m.dropped)-1]
}

// edited, newEdition, withBlob and earlierContents return the contents to follow those of a head.

func (m *member) edited(head chunks.Address) data {
	next := maps.Clone(m.w.commits[head].contents)
	for range 1 + m.w.random.IntN(4) {
		key := fmt.Sprint(m.w.random.IntN(editionKeys))
		body, _, _ := strings.Cut(next[key], " ")
		next[key] = fmt.Sprint(body, " ", m.w.random.IntN(3))
	}
	return next
}

func (m *member) newEdition(chunks.Address) data { return edition(m.w.next()) }

func (m *member) withBlob(head chunks.Address) data {
	next := maps.Clone(m.w.commits[head].contents)
	next[fmt.Sprint(blobKey, m.w.random.IntN(2))] = fmt.Sprint(anyOf(m.w, 0, m.w.next(), m.w.next()))
	return next
}

func (m *member) earlierContents(head chunks.Address) data {
	before := m.firstParents(head, 1)
	if len(before) > 0 && !m.w.oneIn(3) {
		return m.w.commits[before[0]].contents
	}
	return m.w.commits[anyOf(m.w, m.known...)].contents
}

// apply commits other contents.
func (m *member) apply(a *attempt, change func(head chunks.Address) data) error {
	head, ok := m.branches[a.branch]
	if !ok {
		return errPointless
	}
	from, to := m.w.commits[head].contents, change(head)
	id, err := m.Apply(ctx, a.branch, repo.CommitOptions{}, func(ws *repo.WorkingSet) error { return rewrite(ws, from, to) })
	return m.committed(a, id, to, err)
}

// committed notes the outcome of a commit that was to give the branch some contents.
func (m *member) committed(a *attempt, id chunks.Address, contents data, err error) error {
	if maps.Equal(contents, m.w.commits[m.branches[a.branch]].contents) {
		a.refusal = repo.ErrNoChanges
	}
	if err == nil {
		a.made, a.contents = id, contents
		a.detail += " makes " + id.Short()
	}
	return err
}

// An openWrite is an open transaction that has written, and waits for its commit.
type openWrite struct {
	*repo.Tx
	branch      string
	from, to    data
	collections int // of the circle, at its beginning
}

func (m *member) beginWrite(a *attempt) error {
	head, ok := m.branches[a.branch]
	if !ok || m.pending != nil {
		return errPointless
	}
	change := anyOf(m.w, m.earlierContents, m.earlierContents, m.earlierContents, m.withBlob, m.edited)
	d := &openWrite{branch: a.branch, from: m.w.commits[head].contents, to: change(head), collections: m.w.collections}
	var err error
	d.Tx, err = m.Begin(ctx, a.branch)
	if err != nil {
		return err
	}
	if err := rewrite(d.WorkingSet(), d.from, d.to); err != nil {
		return errors.Join(err, d.Close())
	}
	m.pending = d
	return nil
}

func (m *member) finishWrite(a *attempt) error {
	d := m.pending
	if d == nil {
		return errPointless
	}
	defer d.Close()
	m.pending = nil
	a.branch = d.branch
	id, err := d.Commit(ctx, repo.CommitOptions{})

	head, ok := m.branches[d.branch]
	if !ok {
		a.refusal = repo.ErrStale
		return err
	}
	now := m.w.commits[head].contents
	// Once the branch has moved, nothing keeps on the remote what the transaction began with.
	a.strays = !maps.Equal(now, d.from) || m.w.collections > d.collections
	overtaken := slices.ContainsFunc(changedKeys(d.from, d.to), func(key string) bool { return now[key] != d.from[key] })
	if overtaken {
		a.refusal = repo.ErrStale
		return err
	}
	return m.committed(a, id, mergeData(d.from, now, d.to, true), err)
}

// point makes the branch at a commit, or resets it to that.
func (m *member) point(a *attempt, to chunks.Address) error {
	m.takeFrom(a, to)
	head, exists := m.branches[a.branch]
	if !exists {
		return m.CreateBranch(ctx, a.branch, to.String())
	}
	err := m.Reset(ctx, a.branch, to.String())
	if err == nil && head != to {
		m.dropped = append(m.dropped, head)
	}
	return err
}

func (m *member) undo(a *attempt) error {
	head, ok := m.branches[a.branch]
	if !ok {
		return errPointless
	}
	before := m.firstParents(head, 1)
	if len(before) == 0 {
		return errPointless
	}
	return m.point(a, before[0])
}

func (m *member) discard(a *attempt) error {
	head, ok := m.branches[a.branch]
	if !ok || a.branch == "main" {
		return errPointless
	}
	m.dropped = append(m.dropped, head)
	return second(m.DiscardBranch(ctx, a.branch))
}

func (m *member) addTag(a *attempt) error {
	to, ok := m.branches[a.branch]
	if !ok {
		to = m.droppedCommit()
	}
	m.takeFrom(a, to)
	return m.CreateTag(ctx, fmt.Sprint("v", m.w.next()), to.String())
}

func (m *member) removeTag(*attempt) error {
	if len(m.tags) == 0 {
		return errPointless
	}
	return second(m.DeleteTag(ctx, anyKey(m.w, m.tags)))
}

// replay cherry-picks a commit, or reverts it.
func (m *member) replay(a *attempt, id chunks.Address, backward bool) error {
	head, ok := m.branches[a.branch]
	parent := m.w.commits[id].parents[0]
	from, to := m.w.commits[parent].contents, m.w.commits[id].contents
	if !ok || len(from) == 0 {
		return errPointless
	}
	m.takeFrom(a, id)
	m.takeFrom(a, parent)
	do := m.CherryPick
	if backward {
		do, from, to = m.Revert, to, from
	}
	report, err := do(ctx, a.branch, id.String(), repo.MergeOptions{Prefer: repo.Theirs})
	if a.refusal != nil {
		return err
	}
	return m.committed(a, report.Head, mergeData(from, m.w.commits[head].contents, to, true), err)
}

func (m *member) send(a *attempt, options repo.PushOptions) error {
	sent := maps.Clone(m.branches)
	if len(options.Branches) > 0 {
		maps.DeleteFunc(sent, func(name string, _ chunks.Address) bool { return name != a.branch })
	}
	if len(sent) == 0 {
		return errPointless
	}
	there := m.w.remote()
	m.refuseIfReplaced(a)
	undoesAForce := options.Force && m.w.forced // That needs the store to have seen it.
	if options.Force {
		m.w.forced = true
		defer there.upset(a.branch)()
	}
	upsets := there.upsets
	mayBeRefused := func() bool {
		forcesInDoubt := options.Force && m.isInDoubtOfRemote(sent) // It may take commits away that the store has not seen.
		return undoesAForce || forcesInDoubt || m.remoteHasMore(sent)
	}
	report, err := m.Push(ctx, "", options)
	if errors.Is(err, repo.ErrNotFastForward) && (a.raced || mayBeRefused()) {
		return predicted{err}
	}
	if errors.Is(err, repo.ErrHorizon) && (a.raced || m.isInDoubtOfRemote(sent)) {
		return predicted{err}
	}
	if errors.Is(err, repo.ErrForcedAway) && !options.Force && m.w.forced {
		return predicted{err}
	}
	if isExpiry(err) && m.hasLapsedRef() {
		return predicted{err}
	}
	if err != nil {
		return err
	}
	if options.Create {
		m.means[m.w.url] = there.identity
	}
	m.checkReplaced(report)
	undisturbed := there.upsets == upsets && there.upsetting == 0
	for _, r := range report.Refs {
		if undisturbed && r.Skipped == "" && !r.Tag {
			there.acked[r.Name] = append(there.acked[r.Name], r.To)
		}
	}
	return nil
}

// create has a full store say that the remote is the one that it means.
func (m *member) create(a *attempt) error {
	if m.reliance != fullStore {
		return errPointless
	}
	a.branch = "from-" + m.name
	if _, ok := m.branches[a.branch]; !ok {
		if err := m.CreateBranch(ctx, a.branch, "main"); err != nil {
			return err
		}
		m.learn(a)
	}
	return m.send(a, repo.PushOptions{Branches: []string{a.branch}, Create: true})
}

func (m *member) deleteThere(a *attempt) error {
	there := m.w.remote()
	if a.branch == "main" || there.foreign {
		return errPointless
	}
	m.refuseIfReplaced(a)
	defer there.upset(a.branch)()
	report, err := m.Push(ctx, "", repo.PushOptions{Delete: []string{a.branch}})
	if errors.Is(err, chunks.ErrNotFound) && (a.raced || m.w.observe().lacksBranch(a.branch)) {
		return predicted{err}
	}
	if err == nil {
		m.checkReplaced(report)
	}
	return err
}

// receive pulls, and merges the branch if the store has it.
func (m *member) receive(a *attempt) error {
	if _, ok := m.branches[a.branch]; !ok {
		a.branch = "main"
	}
	if err := m.Checkout(ctx, a.branch); err != nil {
		return err
	}
	m.refuseIfReplaced(a)
	m.refuseIfEmpty(a)
	report, err := m.Pull(ctx, "", repo.PullOptions{Merge: repo.MergeOptions{Prefer: repo.Theirs}})
	if err := m.Checkout(ctx, "main"); err != nil {
		return err
	}
	if isExpiry(err) && (a.raced || m.lacksMergeBase(a.branch)) {
		return predicted{err}
	}
	pulled := map[string]chunks.Address{a.branch: m.branches[a.branch]}
	if errors.Is(err, repo.ErrHorizon) && (a.raced || m.isInDoubtOfRemote(pulled)) {
		if len(report.Tracking) > 0 && !m.meansAnother() {
			m.means[m.w.url] = m.w.remote().identity // It has fetched all the same.
		}
		m.plan = append(m.plan, "catch up on main")
		return predicted{err}
	}
	if err == nil {
		m.checkReplaced(report.TransferReport)
		a.detail = " to " + report.Merge.Head.Short()
	}
	return err
}

func (m *member) fetch(a *attempt) error {
	m.refuseIfReplaced(a)
	m.refuseIfEmpty(a)
	report, err := m.Fetch(ctx, "", repo.FetchOptions{})
	if err == nil {
		m.checkReplaced(report)
	}
	return err
}

// trackedCommit returns the commit of some tracking ref.
func (m *member) trackedCommit() chunks.Address {
	refs, err := m.TrackingRefs(ctx, "")
	if err != nil || len(refs) == 0 {
		return m.recentCommit()
	}
	return anyOf(m.w, refs...).Head
}

// mergeTracked merges a branch with where the remote's was at the last fetch.
func (m *member) mergeTracked(a *attempt) error {
	theirs, err := m.Resolve(ctx, "origin/"+a.branch)
	ours, ok := m.branches[a.branch]
	if !ok || errors.Is(err, chunks.ErrNotFound) {
		return errPointless
	}
	a.sources = append(a.sources, theirs.ID)
	options := repo.MergeOptions{Prefer: repo.Theirs, Symmetric: m.w.oneIn(2)}
	_, err = m.Merge(ctx, a.branch, "origin/"+a.branch, options)
	_, needed := m.w.commits.base([]chunks.Address{ours}, theirs.ID)
	if isExpiry(err) && slices.ContainsFunc(append(needed, theirs.ID), m.lacksData) {
		return predicted{err}
	}
	if isExpiry(err) && m.hasLostThere(theirs.ID) {
		return predicted{err} // It has asked the remote for a base, and has learnt that.
	}
	if errors.Is(err, repo.ErrHorizon) && m.logWith(observation{}).leavesDoubt(ours, theirs.ID) {
		return predicted{err}
	}
	return err
}

func (m *member) pruneHere(a *attempt) error {
	keep := repo.Retention{KeepLast: anyOf(m.w, 1, 1, 2, 4), KeepLog: m.w.logToKeep()}
	report, err := m.Prune(ctx, keep, store.GCOptions{})
	a.detail = fmt.Sprintf(" keeping %d and a log of %d, with %d new horizons", keep.KeepLast, keep.KeepLog, len(report.Horizons))
	return err
}

func (m *member) dropHistory(a *attempt) error {
	if m.born != offloadedStore {
		return errPointless
	}
	m.refuseIfEmpty(a)
	if m.meansAnother() {
		a.refusal = store.ErrWrongRemote
	}
	_, err := m.Offload(ctx, anyOf(m.w, 1, 1, 1, 2), store.TransferOptions{})
	if err == nil {
		m.pinMayBeWider = a.mishap != noMishap
	} else if a.mishap != noMishap {
		m.pinMayBeWider = true
	}
	if isExpiry(err) && (a.raced || m.keepsWhatHasExpiredThere()) {
		m.plan = append([]string{"prune", "offload"}[:m.w.random.IntN(3)], m.plan...)
		return predicted{err}
	}
	return err
}

func (m *member) collectThere(a *attempt) error {
	w := m.w
	keep := repo.Retention{KeepLast: anyOf(w, 0, 0, 1, 1, 2, 4)}
	keep.KeepLog = w.logToKeep()
	options := store.RemoteGCOptions{Grace: anyOf(w, store.NoGrace, store.NoGrace, 24*time.Hour), MaxUnused: anyOf(w, -1.0, -1, 30)}
	a.detail = fmt.Sprintf(" keeping %d and a log of %d, with a grace of %v", keep.KeepLast, keep.KeepLog, options.Grace)
	m.refuseIfEmpty(a)
	m.refuseIfReplaced(a)
	if a.refusal == nil {
		w.remote().collected = true
		for _, other := range w.members {
			unprotected := other.unpinned && other.home == w.remote()
			if unprotected && other != m {
				other.exposed = true
			}
		}
	}
	w.collections++
	_, err := m.GCRemote(ctx, keep, options)
	w.collections++
	return err
}

// removePin removes the pin of a store, while no other operation is under way.
func (m *member) removePin(a *attempt, owner *member) error {
	pinsHere := owner.reliance == offloadedStore && owner.home == m.w.remote()
	if !pinsHere || m.w.depth > 1 {
		return errPointless
	}
	a.mishap = noMishap
	a.detail = " of " + owner.name
	pins, err := m.Pins(ctx)
	if err != nil {
		return err
	}
	for _, pin := range pins {
		if strings.HasSuffix(pin.Store, owner.dir) {
			owner.unpinned = true
			return m.Unpin(ctx, pin.Name)
		}
	}
	return errPointless
}
