package repo

import (
	"context"

	"github.com/gcgen/gcgen/store"
)

// RepairOptions say how to repair.
type RepairOptions struct {
	// From, if set, is where to look for copies first: a remote, a snapshot file, or the folder of
	// another store.
	From string

	// Progress, if set, is called now and then.
	Progress func(store.Progress)
}

// A RepairReport says what a repair has healed, and what is still lost.
type RepairReport struct {
	store.RepairReport

	// Rebuilt names the repository's own lists that were lost, and have been made again from what is
	// left: "branches and tags", "working sets and settings", "reflog", "notes on remotes", "kept merge bases"
	// or "shortcuts through the log".
	Rebuilt []string `json:"rebuilt"`

	// Found has the branches that were made because a commit, or a list of branches or maps, is lost. Each
	// "found-ADDRESS" keeps commits that nothing led to any more. Each "NAME-restarted" has what is
	// left of the data of the branch NAME, and no history.
	Found []string `json:"found"`

	// Lost is a verification afterwards. It has no problems if all has been healed.
	Lost *VerifyReport `json:"lost"`
}

// Repair heals damaged and missing table files, as [store.Store.Repair] does. It takes copies from
// [RepairOptions.From] and from [Config.Remote], and needs neither for a single wrong byte.
//
// What has no copy anywhere is named in the report, and is no error. Writing the same data again
// heals it. So does deleting the branches and tags that lead to it, or expiring the commits. A
// repository that is too damaged to open can be opened for this with [store.Options.Salvage].
func (r *Repo) Repair(ctx context.Context, options RepairOptions) (*RepairReport, error) {
	if err := r.checkNotNested(ctx); err != nil {
		return nil, err
	}
	report := &RepairReport{Rebuilt: []string{}, Found: []string{}}
	config, unreadable := r.Config(ctx)
	if err := r.repairFiles(ctx, options, config, report); err != nil {
		return nil, err
	}
	if unreadable != nil && report.ChunksMissing > 0 {
		// The damage had hidden where the remote is.
		if config, err := r.Config(ctx); err == nil && config.Remote != "" {
			if err := r.repairFiles(ctx, options, config, report); err != nil {
				return nil, err
			}
		}
	}
	if report.ChunksMissing > 0 {
		if err := r.rebuildRoots(ctx, report); err != nil {
			return nil, err
		}
	}
	var err error
	report.Lost, err = r.Verify(ctx, store.VerifyOptions{Progress: options.Progress})
	return report, err
}

// repairFiles repairs the store, and adds what that did to a report.
func (r *Repo) repairFiles(ctx context.Context, options RepairOptions, config Config, report *RepairReport) error {
	repairing := store.RepairOptions{Fallback: config.Remote, Progress: options.Progress}
	repairing.From = r.locateSource(ctx, options.From)
	if repairing.From == repairing.Fallback {
		repairing.Fallback = ""
	}
	done, err := r.store.Repair(ctx, repairing)
	if err != nil {
		return err
	}
	earlier := report.RepairReport
	done.Files = append(done.Files, earlier.Files...)
	done.SetAside = append(done.SetAside, earlier.SetAside...)
	done.BytesCorrected += earlier.BytesCorrected
	done.ChunksRestored += earlier.ChunksRestored
	done.BytesRead += earlier.BytesRead
	report.RepairReport = *done
	return nil
}

// RepairOn is [Repo.Repair] on a remote, by its name or URL, or on origin if that is empty. It downloads all of
// the remote, and takes copies from the store and from [RepairOptions.From]. If the remote's list of branches
// is lost, it gets the branches as this store last saw them there, and the store's tags in their history.
func (r *Repo) RepairOn(ctx context.Context, url string, options RepairOptions) (*RepairReport, error) {
	if err := r.checkNotNested(ctx); err != nil {
		return nil, err
	}
	located, err := query(ctx, r, func(s *state) (string, error) { return s.locate(url) })
	if err != nil {
		return nil, err
	}
	done, err := r.store.RepairRemote(ctx, located, store.RepairOptions{From: r.locateSource(ctx, options.From), Progress: options.Progress})
	if err != nil {
		return nil, err
	}
	report := &RepairReport{RepairReport: *done, Rebuilt: []string{}, Found: []string{}}
	if report.ChunksMissing > 0 {
		err := r.withPeer(ctx, url, func(peer *store.Peer) error { return r.rebuildRemoteRoot(ctx, peer, report) })
		if err != nil {
			return nil, err
		}
	}
	report.Lost, err = r.VerifyOn(ctx, url, store.VerifyOptions{Progress: options.Progress})
	return report, err
}

// locateSource returns the place that from names. If the names of remotes are damaged, it is a path.
func (r *Repo) locateSource(ctx context.Context, from string) string {
	url, err := query(ctx, r, func(s *state) (string, error) { return s.locate(from) })
	if err != nil || from == "" {
		return from
	}
	return url
}
