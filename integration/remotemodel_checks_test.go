package integration

import (
	"errors"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/format/manifest"
	"github.com/gcgen/gcgen/internal/remote"
	"github.com/gcgen/gcgen/internal/vfs"
	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/store"
)

// refsOf returns the branches and tags of a store, and all the commits that they and its tracking refs lead to.
func refsOf(r *rig) (branches, tags map[string]chunks.Address, log map[chunks.Address]repo.Commit, _ error) {
	branches, tags, log = map[string]chunks.Address{}, map[string]chunks.Address{}, map[chunks.Address]repo.Commit{}
	allBranches, errBranches := r.Branches(ctx)
	allTags, errTags := r.Tags(ctx)
	tracking, errTracking := r.TrackingRefs(ctx, "")
	if err := errors.Join(errBranches, errTags, errTracking); err != nil {
		return nil, nil, nil, err
	}
	var pending []chunks.Address
	for _, b := range allBranches {
		branches[b.Name] = b.Head
		pending = append(pending, b.Head)
	}
	for _, tag := range allTags {
		tags[tag.Name] = tag.Commit
		pending = append(pending, tag.Commit)
	}
	for _, ref := range tracking {
		pending = append(pending, ref.Head)
	}
	for ; len(pending) > 0; pending = pending[1:] {
		if _, seen := log[pending[0]]; seen {
			continue
		}
		c, err := r.Resolve(ctx, pending[0].String())
		if err != nil {
			return nil, nil, nil, err
		}
		log[c.ID] = c
		if !c.Horizon {
			pending = append(pending, c.Parents...)
		}
	}
	return branches, tags, log, nil
}

// heads returns the commits that the store's branches and tags name.
func (m *member) heads() []chunks.Address {
	return slices.AppendSeq(slices.Collect(maps.Values(m.branches)), maps.Values(m.tags))
}

// learn reads the store's log after an operation. From then on the store owes all of that which
// has not expired.
func (m *member) learn(a *attempt) {
	branches, tags, log, err := refsOf(m.rig)
	if err != nil {
		m.errorf("cannot read its log: %v", err)
		return
	}
	moved := !maps.Equal(branches, m.branches) || !maps.Equal(tags, m.tags)
	if a.failed && moved {
		m.errorf("has moved a branch or a tag in a %s that failed", a.name)
	}
	mayExpire := a.name == "prune" || m.reliance == lazyClone && m.w.remote().collected
	var arrived []chunks.Address
	for id, c := range log {
		before, had := m.log[id]
		justExpired := had && c.Expired && !before.Expired
		wasLost := m.lost[id] || m.mayLackBlank && c.Data.IsZero()
		if justExpired && !mayExpire && !wasLost {
			m.errorf("has let %s expire unasked", id.Short())
		}
		// A lazy clone may have lost it unawares. The expiry that another store has pushed
		// meanwhile hides that only until the remote is next collected.
		if justExpired && mayExpire && a.name == "offload" && a.raced {
			m.lost[id] = true
		}
		if !had {
			arrived = append(arrived, id)
		}
		if m.w.commits[id] == nil {
			m.learnCommit(a, c)
		}
	}
	for _, id := range m.w.commits.oldestFirst(arrived) {
		if len(m.w.commits[id].contents) > 0 {
			m.known = append(m.known, id)
		}
	}
	m.checkHorizons(a, log)
	m.branches, m.tags, m.log = branches, tags, log
}

// learnCommit notes a commit that an operation has made.
func (m *member) learnCommit(a *attempt, c repo.Commit) {
	contents := a.contents
	merges := a.name == "pull" || a.name == "follow"
	if merges && len(c.Parents) == 2 {
		contents = m.w.commits.merge(c.Parents[0], c.Parents[1])
	} else if c.ID != a.made {
		m.errorf("has made %s unasked", c.ID.Short())
	}
	m.w.commits.add(c, contents)
	// What is built on lost data may have the same holes.
	if slices.ContainsFunc(slices.Concat(c.Parents, a.sources), func(id chunks.Address) bool { return m.lost[id] }) {
		m.lost[c.ID] = true
	}
}

// An attachment is what a store's manifest says of its remote.
type attachment struct {
	url        string
	generation uint64
	pin        chunks.Address
	pinned     bool
}

func (m *member) attachment() attachment {
	stored, err := manifest.Read(vfs.For(m.dir), m.dir)
	if err != nil {
		m.errorf("has no manifest: %v", err)
		return attachment{}
	}
	return attachment{stored.RemoteURL, stored.RemoteGeneration, stored.PinRoot, stored.PinName != ""}
}

// followAttachment notes how an operation has changed the store's reliance on the remote. For a pull
// or an offload that succeeds, the model knows that. Others may rightly stop before the change or
// after it, and only for those does it look at the manifest.
func (m *member) followAttachment(a *attempt, err error) {
	now, there := m.attachment(), m.w.remote()
	changed := now != a.before
	fetches := a.name == "pull" || a.name == "fetch"
	stillFetches := errors.Is(err, repo.ErrHorizon) // so that the user can look at the other side
	if changed && err != nil && fetches && !stillFetches {
		m.errorf("has changed its list of the remote's files in a pull that failed")
	}
	offloaded := a.name == "offload" && (err == nil || now.pinned && !a.before.pinned)
	pulled := fetches && err == nil && m.reliance != fullStore
	collected := a.name == "collect" && err == nil && m.home == there
	attached := changed || offloaded || pulled || collected
	if !attached {
		return
	}
	there.collected = there.collected || m.reliance == lazyClone && m.home.collected
	m.home = there
	m.unpinned, m.exposed, m.stuck = false, false, false
	if offloaded && m.reliance == lazyClone {
		maps.Copy(m.lost, m.readAll())
		m.mayLackBlank = there.collected
	}
	if offloaded {
		m.reliance = offloadedStore
	}
}

// forgetRemoteData empties the caches that could hide a loss.
func (m *member) forgetRemoteData() {
	m.close()
	remote.Local{FS: vfs.For(m.dir), Store: m.dir}.ClearDownloads(true)
	m.restart()
}

// readAll reads every commit of the store that has not expired, and returns those that it has
// lost as it may.
func (m *member) readAll() (lost map[chunks.Address]bool) {
	m.forgetRemoteData()
	lost = map[chunks.Address]bool{}
	for _, id := range m.heads() {
		if m.log[id].Expired {
			lost[id] = true // It is learn that judges expiries.
		}
	}
	there := sync.OnceValue(m.w.observe)
	for id, c := range m.log {
		if c.Expired {
			continue
		}
		err := compareCommit(m.rig, id, m.w.commits[id].contents)
		if err == nil {
			continue
		}
		lost[id] = true
		if !m.mayLack(id, err, there) {
			m.errorf("cannot read %s: %v", id.Short(), err)
		}
	}
	return lost
}

// mayLack reports whether the model predicts the error of reading a commit.
func (m *member) mayLack(id chunks.Address, err error, there func() observation) bool {
	if errors.Is(err, remote.ErrLacksFile) {
		return m.astray()
	}
	if errors.Is(err, remote.ErrEmpty) {
		return m.homeIsEmpty()
	}
	if !isCollected(err) {
		return false
	}
	if m.astray() || m.exposed || m.lost[id] {
		return true
	}
	if m.reliance != lazyClone || !m.home.collected {
		return false
	}
	// A lazy clone reads all that its remote has, unless that has come back since its last pull.
	if errors.Is(err, chunks.ErrNotFound) || m.home != m.w.remote() {
		return true
	}
	c, ok := there().find(id.String())
	return !ok || c.Expired
}

// hasWiderPin reports whether an offload was disturbed before it could narrow the store's pin. That
// keeps all that the store needs, but Verify does not know it for the store's own.
func (m *member) hasWiderPin() bool {
	pins, err := m.Pins(ctx)
	isOwn := func(pin store.Pin) bool { return strings.HasSuffix(pin.Store, m.dir) }
	return m.pinMayBeWider && err == nil && slices.ContainsFunc(pins, isOwn)
}

// check reads all that the store owes, and sees that Verify tells the truth about it.
func (m *member) check() {
	lost := m.readAll()
	report, err := m.Verify(ctx, store.VerifyOptions{})
	if err != nil {
		m.errorf("cannot be verified: %v", err)
		return
	}
	sound := len(report.Problems) == 0 && report.Unchecked == ""
	if !sound && !m.mayHaveLost() {
		m.errorf("fails to verify: %+v %s", report.Problems, report.Unchecked)
	}
	if report.Unpinned && !m.unpinned && !m.astray() && !m.hasWiderPin() {
		m.errorf("has lost its pin")
	}
	for _, id := range m.heads() {
		if lost[id] && sound {
			m.errorf("is called sound, and cannot read its branch head or tag %s", id.Short())
		}
	}
}

// check checks the remote and every store.
func (w *circle) check() {
	if w.t.Failed() {
		return
	}
	w.tell("all is checked")
	w.checkRemote()
	for _, m := range w.members {
		m.check()
	}
}

// checkRemote sees that a fresh clone reads all, and has every push that was acknowledged.
func (w *circle) checkRemote() {
	there := w.remote()
	fresh, _ := there.clone(false)
	defer fresh.close()
	fresh.verify()
	fresh.verifyRemote()
	branches, _, log, err := refsOf(fresh)
	must(w.t, err)
	for id, c := range log {
		if c.Expired {
			continue
		}
		if err := compareCommit(fresh, id, w.commits[id].contents); err != nil {
			w.t.Errorf("a fresh clone cannot read %s: %v", id.Short(), err)
		}
	}
	for branch, ids := range there.acked {
		head, ok := branches[branch]
		for _, id := range ids {
			if !ok || !w.commits.reach(head)[id] {
				w.t.Errorf("the push of %s to %s is lost", id.Short(), branch)
			}
		}
	}
	clear(there.acked)
}
