package repo

import (
	"bytes"
	"cmp"
	"errors"
	"slices"

	"github.com/gcgen/gcgen/chunks"
)

// This file finds the data to merge against. Several bases are merged into a virtual one, oldest
// first, each against its own bases with those before it.

// baseBuilding is the state of that.
type baseBuilding struct {
	kept *keptBases

	found   map[string]*keptBase // by their commits
	inOrder []*keptBase          // the same, each after those that it rests on
	lost    lostBaseError
	answers []answer // of the virtual base that is being made

	// dry only looks for what is lost, and merges nothing.
	dry bool

	// lenient takes any kept base that helps, though this merge might have made it otherwise.
	lenient   bool
	usable    []*keptBase // those that a lenient one may take as parts
	contested []*keptBase // the parts that it has taken in place of others
}

// A lostBaseError means that a merge needs the data of commits that have expired.
type lostBaseError struct {
	commits []Commit
	virtual [][]chunks.Address // the virtual bases that could not be made, each after those that it rests on
}

func (e lostBaseError) Error() string { return "the merge base is gone: " + e.Unwrap().Error() }
func (e lostBaseError) Unwrap() error { return e.commits[0].checkData() }

// A cutBaseError is an [ErrHorizon] that has kept some virtual bases from being made.
type cutBaseError struct {
	error
	virtual [][]chunks.Address // as in a [lostBaseError]
}

func (e cutBaseError) Unwrap() error { return e.error }

// wantedBases returns the bases for want of which a merge has failed, if it has. Another copy may keep them.
func wantedBases(err error) (lostBaseError, bool) {
	if cut, isCut := errors.AsType[cutBaseError](err); isCut {
		return lostBaseError{virtual: cut.virtual}, true
	}
	return errors.AsType[lostBaseError](err)
}

func (b *baseBuilding) hasLost() bool { return len(b.lost.commits) > 0 }

func idsOf(commits []Commit) []chunks.Address {
	ids := make([]chunks.Address, len(commits))
	for i, c := range commits {
		ids[i] = c.ID
	}
	return ids
}

// baseFor returns the catalog to merge against, or a [lostBaseError].
func (m *merger) baseFor(bases []Commit) (chunks.Address, error) {
	return m.strictlyIfPossible(func() (chunks.Address, error) { return m.base(bases) })
}

// strictlyIfPossible runs find, and again leniently if that lacks data or log.
func (m *merger) strictlyIfPossible(find func() (chunks.Address, error)) (chunks.Address, error) {
	kept, err := m.keptBases()
	if err != nil {
		return chunks.Address{}, err
	}
	data, err := m.attempt(baseBuilding{kept: kept}, find)
	if !lacksBase(err) {
		return data, err
	}
	return m.leniently(kept, find)
}

// leniently runs find with any kept base that helps. If it fails after choosing between parts
// that overlap, it tries the other choices.
func (m *merger) leniently(kept *keptBases, find func() (chunks.Address, error)) (chunks.Address, error) {
	const maxAttempts = 32 // Each pair of parts that overlap doubles the choices.
	all, err := kept.all()
	if err != nil {
		return chunks.Address{}, err
	}
	var firstErr error
	choices := [][]*keptBase{all}
	for i := 0; i < min(len(choices), maxAttempts); i++ {
		data, err := m.attempt(baseBuilding{kept: kept, lenient: true, usable: choices[i]}, find)
		if !lacksBase(err) {
			return data, err
		}
		firstErr = cmp.Or(firstErr, err)
		for _, part := range m.bases.contested {
			isPart := func(k *keptBase) bool { return k == part }
			choices = append(choices, slices.DeleteFunc(slices.Clone(choices[i]), isPart))
		}
	}
	return chunks.Address{}, firstErr
}

// attempt runs find from a fresh state.
func (m *merger) attempt(fresh baseBuilding, find func() (chunks.Address, error)) (chunks.Address, error) {
	fresh.found = map[string]*keptBase{}
	fresh.dry = m.bases.dry
	m.bases = fresh
	data, err := find()
	if err == nil && m.bases.hasLost() {
		return chunks.Address{}, m.bases.lost
	}
	return data, err
}

// baseToShow is baseFor for a check. In place of a dispute, it has the older base's value.
func (m *merger) baseToShow(bases []Commit) (chunks.Address, error) {
	fold := func() (chunks.Address, error) { return m.fold(stepsOf(bases, nil), false) }
	made := len(m.bases.inOrder)
	data, err := fold()
	lacks := errors.Is(err, ErrHorizon) || err == nil && m.bases.hasLost()
	if !lacks {
		return data, err
	}
	// The merge has used a kept base, and so has not found out that those below cannot be made again.
	toKeep := m.bases.inOrder[:made]
	data, err = m.strictlyIfPossible(fold)
	m.bases.inOrder = append(m.bases.inOrder, toKeep...)
	return data, err
}

// checkBasesAreHere returns the [lostBaseError] that a merge of two commits would have, if any.
func (s *state) checkBasesAreHere(ours, theirs chunks.Address) error {
	bases, err := s.mergeBases([]chunks.Address{ours}, theirs)
	needsNone := len(bases) == 1 && (bases[0].ID == ours || bases[0].ID == theirs)
	if err != nil || needsNone {
		return err
	}
	m := &merger{state: s, bases: baseBuilding{dry: true}}
	_, err = m.baseFor(bases)
	return err
}

// base returns the data for some bases. If that is lost, it notes why, and goes on.
func (m *merger) base(bases []Commit) (chunks.Address, error) {
	if len(bases) == 0 {
		return chunks.Address{}, nil
	}
	if only := bases[0]; len(bases) == 1 && !only.lacksData() {
		return only.Data, nil
	}
	ids := idsOf(bases)
	if known := m.bases.found[joinAddresses(ids)]; known != nil {
		return known.data, nil
	}
	k, err := m.recall(ids)
	if k == nil && err == nil {
		k, err = m.build(bases)
	}
	if err != nil {
		return chunks.Address{}, err
	}
	m.bases.found[joinAddresses(ids)] = k
	m.bases.inOrder = append(m.bases.inOrder, k)
	return k.data, nil
}

// recall returns the base that is kept for some commits, if this merge would have made the same.
func (m *merger) recall(ids []chunks.Address) (*keptBase, error) {
	k, err := m.bases.kept.find(ids)
	if k == nil {
		return nil, err
	}
	mayDiffer := len(ids) > 1 && !m.bases.dry && !m.bases.lenient
	if mayDiffer && !m.wouldMake(k) {
		return nil, nil
	}
	m.disputes.know(k.Markers)
	return k, nil
}

func (m *merger) wouldMake(k *keptBase) bool {
	differs := func(then answer) bool {
		now, err := m.ask(then.Conflict)
		sameValue := bytes.Equal(now.Value, then.Value) && (now.Value == nil) == (then.Value == nil)
		return err != nil || now.Settled != then.Settled || !sameValue
	}
	return !k.Unsure && slices.Equal(k.Rules, kindsWithRules()) && !slices.ContainsFunc(k.Answers, differs)
}

// build makes the virtual base of some commits.
func (m *merger) build(bases []Commit) (*keptBase, error) {
	k := &keptBase{commits: idsOf(bases), Rules: kindsWithRules()}
	if len(bases) == 1 {
		m.bases.lost.commits = append(m.bases.lost.commits, bases[0])
		return k, nil
	}
	parts, contested := partsAmong(m.bases.usable, k.commits)
	m.bases.contested = append(m.bases.contested, contested...)
	outer := m.bases.answers
	m.bases.answers = nil
	data, err := m.fold(stepsOf(bases, parts), true)
	k.data = data
	k.Answers = m.bases.answers
	k.Markers = [][]byte{m.disputes.prefix}
	for _, part := range parts {
		k.Markers = append(k.Markers, part.Markers...)
	}
	m.bases.answers = outer
	if m.bases.hasLost() {
		m.bases.lost.virtual = append(m.bases.lost.virtual, k.commits)
	}
	if errors.Is(err, ErrHorizon) {
		below, _ := errors.AsType[cutBaseError](err)
		err = cutBaseError{error: err, virtual: append(below.virtual, k.commits)}
	}
	return k, err
}

// fold merges the data of some steps into one. With marked, what is in conflict is marked as in dispute.
func (m *merger) fold(steps [][]Commit, marked bool) (data chunks.Address, _ error) {
	var merged []chunks.Address
	for _, step := range steps {
		next, err := m.base(step)
		if err == nil && len(merged) > 0 {
			next, err = m.addBase(data, merged, next, idsOf(step), marked)
		}
		if err != nil {
			return data, err
		}
		data = next
		merged = append(merged, idsOf(step)...)
	}
	return data, nil
}

// addBase merges the data of more commits into the virtual base of some.
func (m *merger) addBase(virtual chunks.Address, of []chunks.Address, data chunks.Address, more []chunks.Address, marked bool) (chunks.Address, error) {
	bases, err := m.mergeBases(of, more...)
	if err != nil {
		return virtual, err
	}
	base, err := m.base(bases)
	if err != nil || m.bases.hasLost() || m.bases.dry {
		return virtual, err // What is left to do is to find all that is lost.
	}
	merge := &threeWay{ours: m.openEdit(m.stage, virtual), settle: func(Conflict) Side { return Ours }, virtual: true}
	defer merge.ours.close()
	if marked {
		merge.marker = m.disputes.newMarker()
	}
	if err := m.threeWay(base, virtual, data, merge); err != nil {
		return virtual, err
	}
	merged, err := merge.ours.catalog.Flush()
	return merged.Address(), err
}

// ask puts a conflict between two bases to Resolve.
func (m *merger) ask(c Conflict) (answer, error) {
	c.Virtual = true
	if m.options.Resolve == nil {
		return answer{Conflict: c}, nil
	}
	value, err := m.options.Resolve(c)
	if errors.Is(err, ErrConflict) {
		return answer{Conflict: c}, nil
	}
	return answer{Conflict: c, Value: value, Settled: true}, err
}

// resolveVirtual is Resolve for a virtual base. It notes a sample of the answers.
func (m *merger) resolveVirtual(c Conflict) ([]byte, error) {
	const maxAnswers, maxSize = 4, 64 << 10
	given, err := m.ask(c)
	if err != nil {
		return nil, err
	}
	size := len(c.Key) + len(c.Base) + len(c.Ours) + len(c.Theirs) + len(given.Value)
	if len(m.bases.answers) < maxAnswers && size <= maxSize {
		noted := given
		noted.Conflict.Key = bytes.Clone(c.Key)
		noted.Value = bytes.Clone(given.Value) // Resolve may use its memory again.
		m.bases.answers = append(m.bases.answers, noted)
	}
	if !given.Settled {
		return nil, ErrConflict
	}
	return given.Value, nil
}

// keepBases stores the bases that a merge of two sides has made or used.
func (m *merger) keepBases(bases []Commit, sides ...chunks.Address) error {
	used := m.bases.inOrder
	// If another copy merges at the same time, the next merge needs even a plain base once more.
	if m.withAnotherCopy && len(bases) == 1 && len(used) == 0 {
		used = append(used, &keptBase{commits: idsOf(bases), data: bases[0].Data})
	}
	for _, k := range used[max(len(used)-maxSpareBases/2, 0):] {
		if err := m.stage.CopyTo(m.ctx, m.tx, k.data); err != nil {
			return err
		}
		earlier, err := m.bases.kept.find(k.commits)
		if err != nil {
			return err
		}
		if earlier != nil {
			k.Needed, k.Shared, k.Whole = earlier.Needed, earlier.Shared, earlier.Whole
		}
		k.Used = m.repo.options.Now().UnixNano()
		k.Sides = sides
		m.bases.kept.keep(k)
	}
	return m.bases.kept.store()
}
