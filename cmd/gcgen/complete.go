package main

import (
	"cmp"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/table"
)

// A lister returns the candidates for an argument, given those before it. A nil
// lister stands for file names.
type lister func(r *repo.Repo, args []string) ([]string, error)

// complete makes the shell offer each argument from its lister.
func (a *app) complete(cmd *cobra.Command, listers ...lister) *cobra.Command {
	cmd.ValidArgsFunction = func(cmd *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
		if len(args) >= len(listers) {
			return nil, cobra.ShellCompDirectiveNoFileComp
		}
		if listers[len(args)] == nil {
			return nil, cobra.ShellCompDirectiveDefault
		}
		return a.completeAlways(listers[len(args)])(cmd, args, typed)
	}
	return cmd
}

func (a *app) completeAlways(list lister) cobra.CompletionFunc {
	return func(_ *cobra.Command, args []string, typed string) (names []string, _ cobra.ShellCompDirective) {
		if a.changeDir() == nil {
			_ = a.reading(func(r *repo.Repo) (err error) { // Without a store there is nothing to offer.
				names, err = list(r, args)
				return err
			})
		}
		return slices.DeleteFunc(names, func(name string) bool {
			return !strings.HasPrefix(name, typed) || escape(name) != name
		}), cobra.ShellCompDirectiveNoFileComp
	}
}

func (a *app) tableNames(r *repo.Repo, _ []string) (names []string, err error) {
	err = a.view(r, "", func(ws *repo.WorkingSet) error {
		names, err = table.List(ws)
		return err
	})
	return names, err
}

func (a *app) committedTableNames(r *repo.Repo, _ []string) (names []string, err error) {
	err = a.view(r, repo.Head, func(ws *repo.WorkingSet) error {
		names, err = table.List(ws)
		return err
	})
	return names, err
}

func (a *app) columnNames(r *repo.Repo, args []string) (names []string, err error) {
	err = a.view(r, "", withTable(arg(args, 0, ""), func(t *table.Table) error {
		names = t.Schema().Columns
		return nil
	}))
	return names, err
}

func (a *app) branchNames(r *repo.Repo, _ []string) (names []string, _ error) {
	branches, err := r.Branches(a.ctx)
	for _, b := range branches {
		names = append(names, b.Name)
	}
	return names, err
}

func (a *app) tagNames(r *repo.Repo, _ []string) (names []string, _ error) {
	tags, err := r.Tags(a.ctx)
	for _, t := range tags {
		names = append(names, t.Name)
	}
	return names, err
}

func (a *app) revisionNames(r *repo.Repo, args []string) ([]string, error) {
	branches, err := a.branchNames(r, args)
	if err != nil {
		return nil, err
	}
	tags, err := a.tagNames(r, args)
	tracking, errTracking := r.TrackingRefs(a.ctx, "")
	names := slices.Concat(branches, tags, []string{repo.Head})
	for _, t := range tracking {
		names = append(names, trackingName(t))
	}
	return names, cmp.Or(err, errTracking)
}
