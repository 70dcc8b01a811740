package repo

import (
	"context"
	"errors"
	"slices"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/store"
)

// A GCReport says what a collection did, or what a dry run would do.
type GCReport struct {
	store.GCReport

	// Expired has the commits whose data it let go, newest first.
	Expired []chunks.Address `json:"expired"`
}

// GC frees what no branch, tag or working set leads to, while others go on
// reading and writing. With [store.GCOptions.Oldgen], it first applies the stored
// [Config.Retention]. The option Prepare must not be set.
func (r *Repo) GC(ctx context.Context, options store.GCOptions) (GCReport, error) {
	return r.collect(ctx, options, func(config Config) Retention {
		if options.Oldgen {
			return config.Retention
		}
		return Retention{}
	})
}

// Prune expires the data of the commits that keep does not keep, whatever
// retention is stored, and collects both generations. An expired commit keeps its
// address, message and parents, and can never be read again.
func (r *Repo) Prune(ctx context.Context, keep Retention, options store.GCOptions) (GCReport, error) {
	if err := keep.check(); err != nil {
		return GCReport{}, err
	}
	options.Oldgen = true
	return r.collect(ctx, options, func(Config) Retention { return keep })
}

func (r *Repo) collect(ctx context.Context, options store.GCOptions, retention func(Config) Retention) (GCReport, error) {
	if options.Prepare != nil {
		return GCReport{}, errors.New("a repository prepares its own collections: leave Prepare unset")
	}
	// Reading all of history takes a while, so it comes before the transaction.
	candidates, err := query(ctx, r, func(s *state) ([]candidate, error) {
		config, err := s.config()
		if err != nil || retention(config) == (Retention{}) {
			return nil, err
		}
		return s.unexpired()
	})
	if err != nil {
		return GCReport{}, err
	}
	report := GCReport{Expired: []chunks.Address{}}
	options.Prepare = r.inTx(ctx, func(s *state) error {
		config, err := s.config()
		if err != nil {
			return err
		}
		spared, err := s.endGrace(config.Grace)
		if keep := retention(config); err == nil && keep != (Retention{}) {
			report.Expired, err = s.expire(candidates, keep, spared)
		}
		if options.Oldgen {
			s.working.delete(droppedKey)
		}
		return err
	})
	report.GCReport, err = r.store.GC(ctx, options)
	return report, err
}

// A candidate is a commit that could expire.
type candidate struct {
	id    chunks.Address
	nanos int64
}

func (s *state) unexpired() ([]candidate, error) {
	heads, err := s.committed.links("")
	if err != nil {
		return nil, err
	}
	var candidates []candidate
	for v, err := range s.history(heads, false) {
		if err != nil {
			return nil, err
		} else if !v.Expired {
			candidates = append(candidates, candidate{id: v.ID, nanos: v.Time.UnixNano()})
		}
	}
	return candidates, nil
}

func (s *state) expire(candidates []candidate, keep Retention, spared []chunks.Address) ([]chunks.Address, error) {
	expired := []chunks.Address{}
	kept, err := s.retained(keep.KeepLast, spared)
	if err != nil {
		return expired, err
	}
	now := s.repo.options.Now().UnixNano()
	for _, c := range candidates {
		if kept[c.id] || keep.KeepFor > 0 && now-c.nanos < int64(keep.KeepFor) {
			continue
		}
		// Another collection may have come between.
		if current, err := s.commit(c.id); errors.Is(err, chunks.ErrNotFound) || current.Expired {
			continue
		}
		if err := s.tx.Expire(s.ctx, c.id); err != nil {
			return expired, err
		}
		expired = append(expired, c.id)
	}
	return expired, nil
}

// retained returns the commits that keep their data whatever their age.
func (s *state) retained(last int, spared []chunks.Address) (map[chunks.Address]bool, error) {
	tagged, err := s.committed.links(tagPrefix)
	if err != nil {
		return nil, err
	}
	kept := map[chunks.Address]bool{}
	for _, id := range slices.Concat(tagged, spared) {
		kept[id] = true
	}
	return kept, s.eachRecent(max(last, 1), func(v *visit, recent bool) {
		if recent || v.joins() {
			kept[v.ID] = true
		}
	})
}

// eachRecent walks the history of all branches, as far as it may hold one of the
// last commits of a branch or a merge base, and tells fn which are the former.
func (s *state) eachRecent(last int, fn func(v *visit, recent bool)) error {
	heads, err := s.committed.links(branchPrefix)
	if err != nil {
		return err
	}
	seen := make([]int, len(heads)) // how many commits of each branch
	for v, err := range s.history(heads, true) {
		if err != nil {
			return err
		}
		recent := false
		for head := range v.heads.All() {
			seen[head]++
			recent = recent || seen[head] <= last
		}
		if fn(v, recent); v.alone && !recent {
			break
		}
	}
	return nil
}
