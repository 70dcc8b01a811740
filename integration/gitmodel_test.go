package integration

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/table"
)

// A twin takes the same steps in a repository and in git, where each row is a file.
type twin struct {
	*rig
	random *rand.Rand
	folder string
	branch string
	steps  []string
	counts map[string]int
}

var twinBranches = []string{"main", "x", "y"}

func (w *twin) tryGit(args ...string) (string, error) {
	cmd := exec.Command("git", append([]string{"-c", "gc.auto=0", "-c", "maintenance.auto=false"}, args...)...)
	cmd.Dir = w.folder
	// With fixed dates, a commit that is made twice is one commit, as it is here.
	cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "HOME=" + w.folder, "GIT_CONFIG_NOSYSTEM=1", "GIT_EDITOR=true"}
	for _, role := range []string{"GIT_AUTHOR_", "GIT_COMMITTER_"} {
		cmd.Env = append(cmd.Env, role+"NAME=test", role+"EMAIL=test@example.com", role+"DATE=2020-01-01T00:00:00Z")
	}
	out, err := cmd.CombinedOutput()
	return string(out), err
}

func (w *twin) git(args ...string) string {
	out, err := w.tryGit(args...)
	if err != nil {
		w.fail("git %v: %v\n%s", args, err, out)
	}
	return out
}

func (w *twin) fail(format string, args ...any) {
	graph, _ := w.tryGit("log", "--graph", "--all", "--format=%h %s%d")
	w.t.Fatalf("after\n%s\n%s\n%s", strings.Join(w.steps, "\n"), graph, fmt.Sprintf(format, args...))
}

func (w *twin) note(step string, about ...any) {
	w.counts[step]++
	w.steps = append(w.steps, fmt.Sprint(w.branch, ": ", step, " ", about))
}

// edit sets or deletes a row. There are few values, so that changes are often repeated and undone.
func (w *twin) edit() {
	key, value := fmt.Sprint(w.random.IntN(5)), fmt.Sprint(w.random.IntN(3))
	w.note("edit", key, value)
	must(w.t, w.Update(ctx, w.branch, func(ws *repo.WorkingSet) error {
		t, err := table.Open(ws, "t")
		if err != nil {
			return err
		}
		if value == "0" {
			return second(t.Delete(key))
		}
		return t.Put([]string{key, value})
	}))
	path := filepath.Join(w.folder, key+".row")
	if value == "0" {
		must(w.t, os.RemoveAll(path))
	} else {
		// With the key in it, git does not take one file for another that was renamed.
		must(w.t, os.WriteFile(path, []byte(key+"="+value), 0o666))
	}
	w.git("add", "-A")
}

func (w *twin) message() string { return fmt.Sprint("step ", len(w.steps)) }

func (w *twin) commit(amend bool) {
	args := []string{"commit", "--allow-empty", "-m", w.message()}
	if amend {
		args = append(args, "--amend")
	}
	must(w.t, second(w.CommitWith(ctx, w.branch, repo.CommitOptions{Message: w.message(), Amend: amend, AllowEmpty: true})))
	w.git(args...)
}

// settle gives each file in conflict what one side has, and reports whether there was any.
func (w *twin) settle(prefer repo.Side) bool {
	paths := strings.Fields(w.git("diff", "--name-only", "--diff-filter=U"))
	side := map[bool]string{true: "--theirs", false: "--ours"}[prefer == repo.Theirs]
	for _, path := range paths {
		if _, err := w.tryGit("checkout", side, "--", path); err != nil {
			must(w.t, os.RemoveAll(filepath.Join(w.folder, path))) // That side has deleted it.
		}
	}
	w.git("add", "-A")
	return len(paths) > 0
}

// agree checks that both have met conflicts, or neither, and reports whether those have stopped the step.
func (w *twin) agree(report repo.MergeReport, err error, inGit bool) bool {
	stopped := errors.Is(err, repo.ErrConflict)
	if err != nil && !stopped {
		w.fail("%v", err)
	}
	if inGit != (report.ConflictCount > 0) {
		w.fail("conflicts in git: %v; here: %+v", inGit, report.Conflicts)
	}
	return stopped
}

func (w *twin) rebase(onto string, prefer repo.Side) {
	report, err := w.Rebase(ctx, w.branch, onto, repo.MergeOptions{Prefer: prefer})
	w.counts["replayed"] += report.Replayed
	w.counts["skipped"] += report.Skipped
	out, stop := w.tryGit("rebase", onto)
	if w.agree(report.MergeReport, err, stop != nil) {
		w.git("rebase", "--abort")
		return
	}
	for stop != nil {
		if !w.settle(prefer) {
			w.fail("git has stopped without a conflict:\n%s", out)
		}
		out, stop = w.tryGit("rebase", "--continue")
	}
}

func (w *twin) merge(other string, prefer repo.Side, squash bool) {
	merge, args := w.Merge, []string{"merge", "--no-commit", other}
	if squash {
		merge, args = w.SquashMerge, []string{"merge", "--squash", other}
	}
	report, err := merge(ctx, w.branch, other, repo.MergeOptions{Prefer: prefer, Message: w.message()})
	_, _ = w.tryGit(args...) // It fails if there are conflicts.
	if w.agree(report, err, w.settle(prefer)) {
		w.git("reset", "--hard")
		return
	}
	_, _ = w.tryGit("commit", "-m", w.message()) // It fails if there is nothing to commit.
	w.git("reset", "--hard")
}

// depth returns how many first parents can be rewritten. The commit that makes the table cannot.
func (w *twin) depth() int {
	return len(strings.Fields(w.git("rev-list", "--first-parent", "HEAD"))) - 1
}

func (w *twin) step() {
	w.clock.Add(1)
	w.branch = twinBranches[w.random.IntN(3)]
	w.git("checkout", w.branch)
	other, prefer := twinBranches[w.random.IntN(3)], repo.Side(w.random.IntN(3))
	depth := w.depth()
	back := fmt.Sprint(w.branch, "~", min(depth, 1+w.random.IntN(3)))
	switch n := w.random.IntN(20); {
	case n < 8 || depth == 0:
		w.edit()
		w.commit(false)
	case n < 10:
		w.note("amend")
		w.edit()
		w.commit(true)
	case n < 11:
		w.note("soft reset", back)
		must(w.t, w.ResetSoft(ctx, w.branch, back))
		w.git("reset", "--soft", back)
		w.commit(false)
	case n < 12:
		w.note("squash", back)
		must(w.t, second(w.Squash(ctx, w.branch, back, repo.CommitOptions{Message: w.message()})))
		w.git("reset", "--soft", back)
		w.git("commit", "--allow-empty", "-m", w.message())
	case n < 16:
		w.note("rebase", other, prefer)
		w.rebase(other, prefer)
	case n < 19:
		w.note("merge", other, prefer, n == 16)
		w.merge(other, prefer, n == 16)
	default:
		must(w.t, gc(w.Repo, w.random.IntN(2) == 0))
	}
}

// compare checks the rows of the branch, and the messages along its first parents.
func (w *twin) compare() {
	files, rows := map[string]string{}, map[string]string{}
	paths, err := filepath.Glob(filepath.Join(w.folder, "*.row"))
	must(w.t, err)
	for _, path := range paths {
		text, err := os.ReadFile(path)
		must(w.t, err)
		key, value, _ := strings.Cut(string(text), "=")
		files[key] = value
	}
	must(w.t, w.View(ctx, w.branch, func(ws *repo.WorkingSet) error {
		t, err := table.Open(ws, "t")
		must(w.t, err)
		for row, err := range t.Rows() {
			must(w.t, err)
			rows[row[0]] = row[1]
		}
		return nil
	}))
	if !maps.Equal(rows, files) {
		w.fail("the rows are %v, and in git %v", rows, files)
	}
	log := w.git("log", "--first-parent", "--format=%s")
	for back, message := range strings.Split(strings.TrimSpace(log), "\n") {
		c, err := w.Resolve(ctx, fmt.Sprint(w.branch, "~", back))
		if err != nil || c.Message != message {
			w.fail("%d commits back there is %q (%v), and git has\n%s", back, c.Message, err, log)
		}
	}
}

func TestRewritingAgainstGit(t *testing.T) {
	long(t)
	if _, err := exec.LookPath("git"); err != nil {
		t.Skip("there is no git")
	}
	counts := map[string]int{}
	runs := max(*seeds/25, min(*seeds, 3)) // Each starts hundreds of processes.
	for n := range uint64(runs) {
		t.Run(fmt.Sprint("seed=", *seed+n), func(t *testing.T) {
			w := &twin{rig: newRig(t), random: rand.New(rand.NewPCG(*seed+n, 0)), folder: t.TempDir(), branch: "main", counts: counts}
			w.git("init", "--initial-branch", "main")
			must(t, w.Update(ctx, "main", func(ws *repo.WorkingSet) error {
				return second(table.Create(ws, "t", table.Schema{Columns: []string{"id", "value"}, Key: []string{"id"}}))
			}))
			w.commit(false)
			for _, branch := range twinBranches[1:] {
				must(t, w.CreateBranch(ctx, branch, "main"))
				w.git("branch", branch)
			}
			for range 50 {
				w.step()
				w.compare()
			}
		})
	}
	t.Log(counts)
	if counts["replayed"] == 0 {
		t.Error("no rebase has repeated a commit")
	}
}
