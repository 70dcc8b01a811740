package repo_test

import (
	"fmt"

	"github.com/gcgen/gcgen/repo"
)

func ExampleRepo_Rebase() {
	r := inMemory()
	defer r.Close()
	set(r, "main", "owl", "1")
	check(r.CreateBranch(ctx, "draft", "main"))
	set(r, "draft", "emu", "2")
	set(r, "draft", "emu", "3")
	set(r, "main", "owl", "4")

	draft, err := r.Branch(ctx, "draft")
	check(err)
	report, err := r.Rebase(ctx, repo.IfAt("draft", draft.Head), "main", repo.MergeOptions{})
	check(err)
	_, err = r.Squash(ctx, repo.IfAt("draft", report.Head), "main", repo.CommitOptions{Message: "Add the emu"})
	check(err)

	for c, err := range r.Log(ctx, "main..draft") {
		check(err)
		fmt.Println(report.Replayed, "commits became:", c.Message)
	}
	// Output: 2 commits became: Add the emu
}
