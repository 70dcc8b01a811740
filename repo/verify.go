package repo

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/prolly"
	"github.com/gcgen/gcgen/store"
)

// A VerifyReport says what is damaged, and what that affects.
type VerifyReport struct {
	store.VerifyReport

	Branches []string         `json:"affected_branches"` // in their history or working set
	Tags     []string         `json:"affected_tags"`
	Commits  []chunks.Address `json:"affected_commits"` // whose own data, or header, cannot be read

	// Tracking has the affected tracking refs. A fetch heals them if their remote can, and
	// [Repo.RemoveRemote] deletes them.
	Tracking []string `json:"affected_tracking_refs,omitempty"`

	// Unlisted is set if the lists may lack some, because the damage is in the
	// list of branches itself.
	Unlisted bool `json:"unlisted"`
}

// Verify is [store.Store.Verify], and also names the branches and commits that
// any damage affects. A repository too damaged to open can be opened for this
// with [store.Options.Salvage].
func (r *Repo) Verify(ctx context.Context, options store.VerifyOptions) (*VerifyReport, error) {
	return query(ctx, r, func(s *state) (*VerifyReport, error) {
		found, err := r.store.Verify(ctx, options)
		if err != nil {
			return nil, err
		}
		return s.explain(found), ctx.Err()
	})
}

func (s *state) explain(found *store.VerifyReport) *VerifyReport {
	report := &VerifyReport{VerifyReport: *found, Branches: []string{}, Tags: []string{}, Commits: []chunks.Address{}}
	if len(report.Problems) > 0 {
		s.listAffected(report)
	}
	if s.onlyOutOfDate(report) {
		report.Problems, report.Commits = []store.Problem{}, []chunks.Address{}
	}
	if len(report.Problems) == 0 {
		s.listLapsed(report)
	}
	return report
}

// onlyOutOfDate reports whether all that is wrong is that the remote has let go of data which only
// tracking refs and kept bases lead to. The next fetch or collection lets go of those too.
func (s *state) onlyOutOfDate(report *VerifyReport) bool {
	inAFile := slices.ContainsFunc(report.Problems, func(p store.Problem) bool { return p.File != "" })
	if report.RemoteBytes == 0 || inAFile || report.Unlisted {
		return false
	}
	committed, errCommitted := s.committed.list("")
	working, errWorking := s.working.list("")
	matters := func(e prolly.Entry) bool {
		spare := strings.HasPrefix(string(e.Key), trackingPrefix) || string(e.Key) == basesKey
		return !spare && report.Affects(e.Link)
	}
	return errCommitted == nil && errWorking == nil && !slices.ContainsFunc(slices.Concat(committed, working), matters)
}

// listLapsed reports the branches and tags whose own data a lazy clone has lost, because that has
// expired on its remote. For an older commit, that would be no fault.
func (s *state) listLapsed(report *VerifyReport) {
	refs, err := s.committed.branchesAndTags(nil)
	report.Unlisted = err != nil
	for _, r := range refs {
		c, err := s.commit(r.To)
		if err == nil && !c.Expired && !report.Affects(c.Data) {
			continue
		}
		if r.Tag {
			report.Tags = append(report.Tags, r.Name)
		} else {
			report.Branches = append(report.Branches, r.Name)
		}
		if !slices.Contains(report.Commits, r.To) {
			report.Commits = append(report.Commits, r.To)
		}
	}
	if len(report.Commits) > 0 {
		detail := fmt.Sprintf("the data of commit %s has been collected on the remote; a fetch from a copy that has it brings it back", report.Commits[0].Short())
		report.Problems = append(report.Problems, store.Problem{Detail: detail, Faults: len(report.Commits)})
	}
}

func (s *state) listAffected(report *VerifyReport) {
	pending, err := s.committed.allLinks()
	report.Unlisted = err != nil
	for prefix, names := range map[string]*[]string{branchPrefix: &report.Branches, tagPrefix: &report.Tags} {
		refs, err := s.committed.list(prefix)
		report.Unlisted = report.Unlisted || err != nil
		for _, e := range refs {
			working, _, err := s.working.get(workingPrefix + string(e.Key))
			merge, _, errMerge := s.committed.get(mergePrefix + string(e.Key))
			unreadable := err != nil || errMerge != nil
			workAffected := unreadable || report.Affects(working.Link) || report.Affects(merge.Link)
			if report.Affects(e.Link) || prefix == branchPrefix && workAffected {
				*names = append(*names, string(e.Key))
				pending = append(pending, e.Link) // The list of all may have been unreadable.
			}
		}
	}
	tracking, _ := s.committed.list(trackingPrefix) // A failure has been noted above.
	for _, e := range tracking {
		if report.Affects(e.Link) {
			report.Tracking = append(report.Tracking, string(e.Key))
		}
	}
	// Unlike a walk of history, this one goes on past a commit that it cannot read.
	seen := map[chunks.Address]bool{}
	for ; len(pending) > 0; pending = pending[1:] {
		if id := pending[0]; !seen[id] && report.Affects(id) {
			seen[id] = true
			c, err := s.commit(id)
			if err != nil || !c.Expired && report.Affects(c.Data) {
				report.Commits = append(report.Commits, id)
			}
			pending = append(pending, c.keptParents()...)
		}
	}
	slices.SortFunc(report.Commits, func(a, b chunks.Address) int { return slices.Compare(a[:], b[:]) })
}
