package repo

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strings"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/prolly"
	"github.com/gcgen/gcgen/store"
)

// Stats says how much of each generation is live. It marks the whole store, and
// changes no byte. What retention would free is for a dry run to tell.
func (r *Repo) Stats(ctx context.Context) (store.Stats, error) { return r.store.Stats(ctx) }

// A UsageReport says where the stored bytes went.
type UsageReport struct {
	Branches []RefUsage  `json:"branches"`
	Tags     []RefUsage  `json:"tags"`
	Tables   []DataUsage `json:"tables"` // and maps, of any commit or working set
}

// RefUsage is the bytes of a branch or tag: its history, and a branch's working
// set. The exclusive ones are what deleting it would free.
type RefUsage struct {
	Name string `json:"name"`
	store.Usage
}

// DataUsage is the bytes of a table or map as the current branch has it now. The
// exclusive ones are what dropping it would free, so none that a commit holds.
type DataUsage struct {
	Name string `json:"name"`
	store.Usage
	History int64 `json:"history_bytes"` // of all its versions on all branches
}

// Usage works out where the stored bytes went. It walks each branch's history.
func (r *Repo) Usage(ctx context.Context) (UsageReport, error) {
	return query(ctx, r, func(s *state) (report UsageReport, err error) {
		if report.Branches, report.Tags, err = s.refUsage(); err == nil {
			report.Tables, err = s.dataUsage()
		}
		return report, err
	})
}

func (s *state) usage(owners [][]chunks.Address) ([]store.Usage, error) {
	return s.source.(*store.Snapshot).Usage(s.ctx, owners)
}

func (s *state) refUsage() (branches, tags []RefUsage, err error) {
	refs, err := s.committed.list("")
	if err != nil {
		return nil, nil, err
	}
	owners := make([][]chunks.Address, len(refs))
	for i, e := range refs {
		owners[i] = []chunks.Address{e.Link}
		if name, ok := strings.CutPrefix(string(e.Key), branchPrefix); ok {
			working, _, err := s.working.get(workingPrefix + name)
			if err != nil {
				return nil, nil, err
			}
			owners[i] = append(owners[i], working.Link)
		}
	}
	usage, err := s.usage(owners)
	branches, tags = []RefUsage{}, []RefUsage{}
	for i := range usage {
		if name, ok := strings.CutPrefix(string(refs[i].Key), branchPrefix); ok {
			branches = append(branches, RefUsage{Name: name, Usage: usage[i]})
		} else if name, ok := strings.CutPrefix(string(refs[i].Key), tagPrefix); ok {
			tags = append(tags, RefUsage{Name: name, Usage: usage[i]})
		}
	}
	return branches, tags, err
}

// objectRoots has the roots of maps, under the name of the object that each is part of.
type objectRoots map[string][]chunks.Address

// add adds those of the catalog to that are not in the catalog from.
func (o objectRoots) add(s *state, from, to chunks.Address) error {
	for change, err := range prolly.Diff(s.ctx, prolly.Open(s.source, from), prolly.Open(s.source, to)) {
		if err != nil {
			return err
		} else if change.To != nil {
			name, _, _ := strings.Cut(string(change.Key), "\x00")
			o[name] = append(o[name], change.To.Link)
		}
	}
	return nil
}

func (s *state) dataUsage() ([]DataUsage, error) {
	current, errCurrent := s.branch(Head)
	heads, errHeads := s.committed.links("")
	workingSets, errWorking := s.working.list(workingPrefix)
	if err := errors.Join(errCurrent, errHeads, errWorking); err != nil {
		return nil, err
	}
	now, ever := objectRoots{}, objectRoots{}
	others := []chunks.Address{s.source.Roots().Committed}
	err := now.add(s, chunks.Address{}, current.working)
	for _, e := range workingSets {
		if err = errors.Join(err, ever.add(s, chunks.Address{}, e.Link)); string(e.Key) != current.name {
			others = append(others, e.Link)
		}
	}
	if err != nil {
		return nil, err
	}
	var last chunks.Address
	for v, err := range s.history(heads) {
		if err == nil && !v.Expired {
			err, last = ever.add(s, last, v.data), v.data
		}
		if err != nil {
			return nil, err
		}
	}

	names := slices.Sorted(maps.Keys(ever))
	var nowOwners, everOwners [][]chunks.Address
	for _, name := range names {
		nowOwners, everOwners = append(nowOwners, now[name]), append(everOwners, ever[name])
	}
	nowUsage, errNow := s.usage(append(nowOwners, others))
	everUsage, errEver := s.usage(everOwners)
	if err := errors.Join(errNow, errEver); err != nil {
		return nil, err
	}
	usage := make([]DataUsage, len(names))
	for i, name := range names {
		usage[i] = DataUsage{Name: name, Usage: nowUsage[i], History: everUsage[i].Total}
	}
	return usage, nil
}
