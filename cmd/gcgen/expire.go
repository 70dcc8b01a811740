package main

import (
	"strings"

	"github.com/spf13/cobra"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/repo"
)

func (a *app) expireCmd() *cobra.Command {
	var remote bool
	cmd := a.command("expire REV|A..B [--remote [NAME|URL]]", `Let the data of a commit go for good, or of all in a range.

A..B has the commits of B that A lacks. Heads, tagged commits and merge bases are
refused, and then nothing expires. What other commits share with them stays.
'gcgen gc --oldgen' frees the rest, and with --scrub leaves no trace of it.
--remote expires them on the remote in place of the store.

gcgen expire HEAD~1
gcgen expire v1..HEAD~1
gcgen expire 3f9a1c2b7d40 --remote`, 1, 2, func(args []string) error {
		if len(args) > 1 && !remote {
			return usagef("only --remote takes a second argument")
		}
		return a.open(a.options(), func(r *repo.Repo) (err error) {
			var expired []chunks.Address
			next := "gcgen gc --oldgen --scrub"
			if remote {
				expired, err = r.ExpireOn(a.ctx, arg(args, 1, ""), args[0])
				next = strings.Join(append([]string{"gcgen gc --scrub --remote"}, args[1:]...), " ")
			} else {
				expired, err = r.Expire(a.ctx, args[0])
			}
			if err == nil {
				a.result(fields{"expired": expired}, "Expired %s; '%s' leaves no trace of what has expired", count(len(expired), "commit"), next)
			}
			return err
		})
	})
	cmd.Flags().BoolVar(&remote, "remote", false, "expire on the remote")
	return a.complete(cmd, a.revisionNames, a.remoteNames)
}
