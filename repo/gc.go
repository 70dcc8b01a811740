package repo

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/store"
)

// A GCReport says what a collection did, or what a dry run would do.
type GCReport struct {
	store.GCReport
	// Expired has the commits whose data it let go, newest first.
	Expired []chunks.Address `json:"expired"`
	LogReport
	// OverBudget is by how many bytes the store still exceeds [Retention.MaxSize], with all expired that may.
	OverBudget int64 `json:"over_budget_bytes,omitempty"`
	// VirtualBases is how many of those a scrub has left, since merges of the branches need them. Where
	// its commits are in conflict, each has the value that they began with, though that may have expired.
	VirtualBases int `json:"virtual_bases,omitempty"`
}

// A LogReport says what a collection has done about [Retention.KeepLog] and [Retention.KeepLogFor].
type LogReport struct {
	// Horizons has the commits at which it has made the log end.
	Horizons []chunks.Address `json:"horizons,omitempty"`
	// LogHeldBy, if set, names a branch or tracking ref. The log is longer than asked, since a merge with
	// that one needs it.
	LogHeldBy string `json:"log_held_by,omitempty"`
}

// GC frees what nothing leads to: no branch, tag, working set or other root. Others go on
// reading and writing. With [store.GCOptions.Oldgen], it first applies the stored
// [Config.Retention]. The option Prepare must not be set.
func (r *Repo) GC(ctx context.Context, options store.GCOptions) (GCReport, error) {
	return r.collect(ctx, &collection{options: options})
}

// Prune is [Repo.GC] of both generations under keep, whatever retention is stored. A commit that it expires
// keeps its address, message and parents, and can never be read again.
func (r *Repo) Prune(ctx context.Context, keep Retention, options store.GCOptions) (GCReport, error) {
	if err := keep.check(); err != nil {
		return GCReport{}, err
	}
	options.Oldgen = true
	return r.collect(ctx, &collection{options: options, given: &keep})
}

// A collection is one call that collects.
type collection struct {
	options   store.GCOptions
	given     *Retention // in place of the stored one
	automatic bool
	ceiling   int64 // if set, the size of the store above which writers wait for it
}

func (c *collection) retention(config Config) Retention { return *cmp.Or(c.given, &config.Retention) }

func (r *Repo) collect(ctx context.Context, c *collection) (GCReport, error) {
	if c.options.Prepare != nil {
		return GCReport{}, errors.New("a repository prepares its own collections: leave Prepare unset")
	}
	if err := r.checkNotNested(ctx); err != nil {
		return GCReport{}, err
	}
	config, err := r.Config(ctx)
	if err != nil {
		return GCReport{}, err
	}
	c.options.Oldgen = c.options.Oldgen || c.options.Scrub || c.options.Repack
	budget := c.retention(config).MaxSize
	if budget > 0 {
		c.options.TableSize = cmp.Or(c.options.TableSize, max(budget/filesInBudget, minFileSize))
	}
	if budget > 0 && c.options.Oldgen {
		return r.collectToFit(ctx, *c, budget)
	}
	return r.collectOnce(ctx, &pass{collection: *c})
}

// A pass is one collection of the store. It takes several to fit a budget.
type pass struct {
	collection
	// target, if set, is the size to fit, for the sake of budget.
	budget, target int64

	// These are worked out before the transaction.
	keep    Retention
	census  *census
	fitting fitting

	report   GCReport
	heldBack bool // as [logCut.heldBack]
}

func (r *Repo) collectOnce(ctx context.Context, p *pass) (GCReport, error) {
	if err := r.read(ctx, p.survey); err != nil {
		return GCReport{}, err
	}
	p.report.Expired = []chunks.Address{}
	options := p.options
	options.Prepare = r.inTx(ctx, p.prepare)
	var err error
	p.report.GCReport, err = r.store.GC(ctx, options)
	if err != nil && !r.hasExpired(ctx, p.report.Expired) {
		p.report.Expired = []chunks.Address{} // They had only been rehearsed.
	}
	if err == nil && p.heldBack {
		p.report.LogHeldBy, err = query(ctx, r, (*state).lineHoldingLog)
	}
	return p.report, err
}

// survey reads what takes too long for the transaction.
func (p *pass) survey(s *state) error {
	config, err := s.config()
	if err != nil {
		return err
	}
	p.keep = p.retention(config)
	switch {
	case p.options.Oldgen && p.keep != Retention{}:
		p.census, err = s.takeCensus(p.keep, 0)
	case p.automatic && p.keep.expires():
		const minCommitSize = 256 // with its data
		p.census, err = s.takeCensus(p.keep, int(s.snapshot().Growth().Newgen/minCommitSize)+1)
	}
	// If the stored budget has changed since the target was chosen, it waits for the next collection.
	if err == nil && p.target > 0 && p.keep.MaxSize == p.budget {
		p.fitting, err = s.fit(p.keep, p.census, p.target)
	}
	return err
}

// prepare is the transaction before the collection.
func (p *pass) prepare(s *state) error {
	config, err := s.config()
	if err != nil {
		return err
	}
	spared, err := s.endGrace(config.grace(p.retention(config)))
	if err != nil {
		return err
	}
	// If the stored retention has changed since the survey, it waits for the next collection.
	applies := p.census != nil && p.keep == p.retention(config)
	if !p.options.Oldgen && applies {
		p.report.Expired, err = s.expireYoung(p.keep, p.census.candidates, spared)
	}
	if !p.options.Oldgen {
		return err
	}

	floor := int64(math.MinInt64)
	if applies {
		floor, err = p.applyRetention(s, spared)
		if err != nil {
			return err
		}
	}
	p.report.VirtualBases, err = s.tidyBases(p.options.Scrub)
	return cmp.Or(err, s.forgetDepartures(), s.forgetDeletedTags(), s.tidyShortcuts(floor), s.stampGarbage())
}

// applyRetention expires commits and cuts the log. It returns the floor of that.
func (p *pass) applyRetention(s *state, spared []chunks.Address) (floor int64, _ error) {
	floor = math.MinInt64
	keptBases, err := s.allKeptBases()
	if err != nil {
		return floor, err
	}
	expired := []chunks.Address{}
	if p.keep.expires() {
		kept, err := s.retained(p.keep.KeepLast, spared, keptBases)
		if err != nil {
			return floor, err
		}
		expired, err = s.expire(p.census.candidates, p.keep, kept)
		if err != nil {
			return floor, err
		}
	}
	if len(p.fitting.excess) > 0 {
		protected, err := s.retained(1, spared, keptBases)
		if err != nil {
			return floor, err
		}
		more, err := s.expireAll(slices.DeleteFunc(slices.Clone(p.fitting.excess), func(id chunks.Address) bool { return protected[id] }))
		if err != nil {
			return floor, err
		}
		expired = p.census.inOrder(append(expired, more...))
	}
	p.report.Expired = expired
	if err := s.updateBases(keptBases, nil); err != nil {
		return floor, err
	}

	if !p.keep.cutsLog() {
		return floor, nil
	}
	cut, err := s.cutLog(p.keep, p.census, keptBases)
	p.report.Horizons, p.heldBack = cut.horizons, cut.heldBack
	return cut.floor, err
}

// hasExpired reports whether the transaction that was to expire some commits is known to be stored.
func (r *Repo) hasExpired(ctx context.Context, commits []chunks.Address) bool {
	if len(commits) == 0 {
		return false
	}
	ctx = context.WithoutCancel(ctx)
	expired, _ := query(ctx, r, func(s *state) (bool, error) { return s.source.Expired(ctx, commits[0]) })
	return expired
}
