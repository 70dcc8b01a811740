package integration

import (
	"errors"
	"slices"
	"strings"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/remote"
	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/store"
)

// predicted marks an error for which its operation has found the reason.
type predicted struct{ error }

func (p predicted) Unwrap() error { return p.error }

// judge fails the test unless the model predicts how an operation has ended.
func (m *member) judge(a *attempt, err error) {
	outcome := a.name
	switch {
	case err == nil && a.refusal != nil:
		m.errorf("does %s, which must fail with: %v", a.name, a.refusal)
	case err != nil && !m.predicts(a, err):
		m.errorf("fails to %s: %v", a.name, err)
	case err != nil:
		outcome += " refused"
	}
	m.w.outcomes[outcome]++
	if errors.Is(err, store.ErrWrongRemote) && m.exposed {
		m.stuck = true
	}
}

func (m *member) predicts(a *attempt, err error) bool {
	if _, ok := errors.AsType[predicted](err); ok {
		return true
	}
	switch {
	case a.refusal != nil && errors.Is(err, a.refusal):
		return true
	case errors.Is(err, errCut):
		return a.cut
	case errors.Is(err, store.ErrWrongRemote):
		return m.astray() || m.exposed
	case errors.Is(err, remote.ErrLacksFile):
		return m.astray() || m.w.remote().missing != ""
	case errors.Is(err, remote.ErrEmpty):
		return m.homeIsEmpty()
	case isCollected(err):
		return m.mayHaveLost() || a.strays && m.reliance != fullStore && m.home.collected
	case errors.Is(err, chunks.ErrNotFound), errors.Is(err, chunks.ErrExpired):
		return a.strays && len(a.sources) > 0 // A commit that nothing keeps can go at any time.
	}
	return false
}

// isCollected reports whether an error says that the remote has collected what the store needs.
func isCollected(err error) bool {
	if _, ok := errors.AsType[*remote.CollectedError](err); ok {
		return true
	}
	missing := errors.Is(err, chunks.ErrNotFound) || errors.Is(err, chunks.ErrDangling)
	return missing && strings.Contains(err.Error(), "may have been collected on the remote")
}

// isExpiry reports whether an error is about a commit that is known to have expired.
func isExpiry(err error) bool { return errors.Is(err, chunks.ErrExpired) && !isCollected(err) }

// astray reports whether the place where the store has left data is no longer at its URL.
func (m *member) astray() bool { return m.home != nil && m.w.places[m.home.url] != m.home }

// homeIsEmpty reports whether nothing at all is there.
func (m *member) homeIsEmpty() bool { return m.home != nil && m.w.places[m.home.url].empty() }

// mayHaveLost reports whether the store may lack some of what its branches and tags lead to.
func (m *member) mayHaveLost() bool {
	return m.astray() || m.exposed || len(m.lost) > 0 || m.reliance == lazyClone && m.home.collected
}

// takeFrom notes that an operation needs the data of a commit.
func (m *member) takeFrom(a *attempt, id chunks.Address) {
	a.sources = append(a.sources, id)
	a.detail += " from " + id.Short()
	c, kept := m.log[id]
	a.strays = a.strays || !kept
	if c.Expired {
		a.refusal = chunks.ErrExpired
	}
}

// meansAnother reports whether the store has known another remote at the URL than is there now.
func (m *member) meansAnother() bool {
	meant, known := m.means[m.w.url]
	return known && meant != m.w.remote().identity
}

// refuseIfReplaced is for the operations that a full store does with any remote, and others with their own.
func (m *member) refuseIfReplaced(a *attempt) {
	if m.reliance != fullStore && m.home.identity != m.w.remote().identity {
		a.refusal = store.ErrWrongRemote
	}
}

// refuseIfEmpty is for the operations that cannot begin a remote.
func (m *member) refuseIfEmpty(a *attempt) {
	if m.w.remote().empty() {
		a.refusal = remote.ErrEmpty
	}
}

// checkReplaced checks the warning of a push or pull that has succeeded.
func (m *member) checkReplaced(report repo.TransferReport) {
	if report.Replaced != m.meansAnother() {
		m.errorf("reports Replaced as %v", report.Replaced)
	}
	if !m.meansAnother() {
		m.means[m.w.url] = m.w.remote().identity
	}
}

// An observation is a fresh lazy clone, which shows the branches and expiries of the remote.
type observation struct{ *rig }

func (w *circle) observe() observation {
	r, _ := w.remote().join()
	if err := r.clone(objectsURL, true); err != nil {
		w.t.Errorf("the remote cannot be cloned: %v", err)
	}
	return observation{r}
}

// find returns the commit that a revision names there.
func (o observation) find(revision string) (_ repo.Commit, ok bool) {
	if o.Repo == nil {
		return repo.Commit{}, false
	}
	c, err := o.Resolve(ctx, revision)
	if err != nil && !errors.Is(err, chunks.ErrNotFound) {
		o.t.Errorf("on the remote, %s: %v", revision, err)
	}
	return c, err == nil
}

func (o observation) lacksBranch(name string) bool {
	_, ok := o.find(name)
	return !ok
}

// remoteHasMore reports whether the remote has commits on one of some branches that the store's lacks.
func (m *member) remoteHasMore(branches map[string]chunks.Address) bool {
	there := m.w.observe()
	for name, head := range branches {
		if theirs, ok := there.find(name); ok && !m.w.commits.reach(head)[theirs.ID] {
			return true
		}
	}
	return false
}

// hasLapsedRef reports whether the data of a branch head or a tag has expired, as only a lazy clone's can.
func (m *member) hasLapsedRef() bool {
	there := m.w.observe()
	lapsed := slices.ContainsFunc(m.heads(), func(id chunks.Address) bool {
		theirs, _ := there.find(id.String())
		return m.log[id].Expired || theirs.Expired
	})
	return lapsed && m.mayHaveLost()
}

// lacksData reports whether a commit has expired in the store, or is not in its log.
func (m *member) lacksData(id chunks.Address) bool {
	c, inLog := m.log[id]
	return c.Expired || !inLog
}

// hasLostThere reports whether the store may have counted on the remote for a commit whose data is gone there.
func (m *member) hasLostThere(id chunks.Address) bool {
	c, isThere := m.w.observe().find(id.String())
	return m.mayHaveLost() && (c.Expired || !isThere)
}

// lacksMergeBase reports whether the merge of a branch needs a commit that has expired on both sides.
func (m *member) lacksMergeBase(branch string) bool {
	there := m.w.observe()
	theirs, ok := there.find(branch)
	if !ok {
		return false
	}
	_, needed := m.w.commits.base([]chunks.Address{m.branches[branch]}, theirs.ID)
	for _, id := range needed {
		c, isThere := there.find(id.String())
		goneHere := m.lacksData(id) || m.mayHaveLost()
		goneThere := c.Expired || !isThere
		if goneThere && goneHere {
			return true
		}
	}
	return false
}

// keepsWhatHasExpiredThere reports whether a commit has its data here, and not on the remote.
func (m *member) keepsWhatHasExpiredThere() bool {
	there := m.w.observe()
	for id, here := range m.log {
		c, isThere := there.find(id.String())
		mayBeCutOff := !isThere && m.w.cutsLogs && m.mayHaveLost()
		if !here.Expired && (c.Expired || mayBeCutOff) {
			return true
		}
	}
	return false
}
