package repo

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/prolly"
	"github.com/gcgen/gcgen/store"
)

// A UsageReport says where the stored bytes went.
type UsageReport struct {
	Branches []RefUsage  `json:"branches"`
	Tags     []RefUsage  `json:"tags"`
	Tables   []DataUsage `json:"tables"` // and maps, of any commit or working set
}

// RefUsage is the bytes of a branch or tag: its history, and a branch's working
// set and pending merge. The exclusive ones are what deleting it would free.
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

// Usage works out where the stored bytes went. It walks all of history, a few
// times over however many branches, tags and tables there are. Those walks run side by side.
func (r *Repo) Usage(ctx context.Context) (UsageReport, error) {
	var report UsageReport
	var now, ever map[string]store.Usage
	err := r.read(ctx, func(s *state) error {
		var walks errgroup.Group
		walks.Go(func() (err error) {
			report.Branches, report.Tags, err = s.alone().refUsage()
			return err
		})
		walks.Go(func() (err error) {
			now, err = s.alone().usageNow()
			return err
		})
		walks.Go(func() (err error) {
			ever, err = s.alone().usageEver()
			return err
		})
		return walks.Wait()
	})
	if err != nil {
		return UsageReport{}, err
	}
	report.Tables = []DataUsage{}
	for _, name := range slices.Sorted(maps.Keys(ever)) {
		report.Tables = append(report.Tables, DataUsage{Name: name, Usage: now[name], History: ever[name].Total})
	}
	return report, nil
}

func (s *state) usage(owners [][]chunks.Address) ([]store.Usage, error) {
	return s.snapshot().Usage(s.ctx, owners)
}

func (s *state) refUsage() (branches, tags []RefUsage, err error) {
	refs, err := s.committed.list("")
	if err != nil {
		return nil, nil, err
	}
	owners := make([][]chunks.Address, len(refs))
	for i, e := range refs {
		if name, ok := strings.CutPrefix(string(e.Key), branchPrefix); ok {
			working, _, errWorking := s.working.get(workingPrefix + name)
			merge, _, errMerge := s.committed.get(mergePrefix + name)
			if err := errors.Join(errWorking, errMerge); err != nil {
				return nil, nil, err
			}
			owners[i] = []chunks.Address{e.Link, working.Link, merge.Link}
		} else if !strings.HasPrefix(string(e.Key), mergePrefix) {
			owners[i] = []chunks.Address{e.Link}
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
		collected := errors.Is(err, chunks.ErrNotFound) || errors.Is(err, chunks.ErrExpired)
		if collected && from.IsZero() {
			return nil // A lazy clone's remote has collected it.
		}
		if collected {
			return o.add(s, chunks.Address{}, to)
		}
		if err != nil {
			return err
		}
		if change.To != nil {
			name, _, _ := strings.Cut(string(change.Key), "\x00")
			o[name] = append(o[name], change.To.Link)
		}
	}
	return nil
}

// everRoots returns the roots of every version of every object, in the history
// of any head and in the given working sets.
//
// A catalog adds only where it differs from its parent's, which is added in its
// turn. An orphan, whose parent has no data, is compared with the last orphan.
func (s *state) everRoots(workingSets []prolly.Entry) (objectRoots, error) {
	ever := objectRoots{}
	var lastOrphan chunks.Address
	add := func(parent Commit, data chunks.Address) error {
		from := parent.Data
		if parent.Expired || from.IsZero() {
			from, lastOrphan = lastOrphan, data
		}
		return ever.add(s, from, data)
	}
	for _, e := range workingSets {
		b, err := s.branch(string(e.Key))
		if err == nil {
			err = add(b.head, b.working)
		}
		if err != nil {
			return nil, err
		}
	}
	heads, err := s.committed.allLinks()
	if err != nil {
		return nil, err
	}
	for v, err := range s.history(heads) {
		if err != nil {
			return nil, err
		}
		if v.Expired {
			continue
		}
		var parent Commit
		if len(v.Parents) > 0 {
			if parent, err = s.commit(v.Parents[0]); err != nil {
				return nil, err
			}
		}
		if err := add(parent, v.Data); err != nil {
			return nil, err
		}
	}
	return ever, nil
}

// usageEver returns the usage of all versions of each object.
func (s *state) usageEver() (map[string]store.Usage, error) {
	workingSets, err := s.working.list(workingPrefix)
	if err != nil {
		return nil, err
	}
	ever, err := s.everRoots(workingSets)
	if err != nil {
		return nil, err
	}
	return ever.usage(s, nil)
}

// usageNow returns the usage of each object as the current branch has it.
func (s *state) usageNow() (map[string]store.Usage, error) {
	current, errCurrent := s.branch(Head)
	workingSets, errWorking := s.working.list(workingPrefix)
	if err := errors.Join(errCurrent, errWorking); err != nil {
		return nil, err
	}
	now := objectRoots{}
	if err := now.add(s, chunks.Address{}, current.working); err != nil {
		return nil, err
	}
	if current.working == current.head.Data {
		return now.usage(s, []chunks.Address{current.head.Data}) // The head has it all, so history need not be asked.
	}
	others := []chunks.Address{s.source.Roots().Committed}
	for _, e := range workingSets {
		if string(e.Key) != current.name {
			others = append(others, e.Link)
		}
	}
	return now.usage(s, others)
}

// usage returns that of each object. What the other roots lead to is exclusive to none.
func (o objectRoots) usage(s *state, others []chunks.Address) (map[string]store.Usage, error) {
	names := slices.Sorted(maps.Keys(o))
	var owners [][]chunks.Address
	for _, name := range names {
		owners = append(owners, o[name])
	}
	if others != nil {
		owners = append(owners, others)
	}
	sizes, err := s.usage(owners)
	if err != nil {
		return nil, err
	}
	byName := map[string]store.Usage{}
	for i, name := range names {
		byName[name] = sizes[i]
	}
	return byName, nil
}
