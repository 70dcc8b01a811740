package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime/debug"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/gcgen/gcgen/remote/s3"
	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/store"
	"github.com/gcgen/gcgen/table"
)

const storeName = ".gcgen"

// An app is one run of the program.
type app struct {
	ctx context.Context
	out *bufio.Writer
	bar *bar

	dir        string
	json, noGC bool

	started bool // the call has been parsed
}

func newApp(ctx context.Context) *app {
	return &app{ctx: ctx, out: bufio.NewWriterSize(os.Stdout, 64<<10), bar: newBar(os.Stderr)}
}

// command returns a command that takes from least to most arguments, or any more
// if most is negative. The first line of help is its summary, and the lines
// that begin with "gcgen " are its examples.
func (a *app) command(use, help string, least, most int, run func(args []string) error) *cobra.Command {
	var text, examples []string
	for line := range strings.SplitSeq(help, "\n") {
		if strings.HasPrefix(line, "gcgen ") {
			examples = append(examples, "  "+line)
		} else {
			text = append(text, line)
		}
	}
	return &cobra.Command{
		Use: use, Short: strings.TrimSuffix(text[0], "."), Long: strings.TrimSpace(strings.Join(text, "\n")),
		Example:           strings.Join(examples, "\n"),
		ValidArgsFunction: cobra.NoFileCompletions,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) < least || most >= 0 && len(args) > most {
				return usagef("usage: gcgen %s", use)
			}
			return nil
		},
		RunE: func(_ *cobra.Command, args []string) error {
			a.started = true
			if err := a.changeDir(); err != nil {
				return err
			}
			return run(args)
		},
	}
}

func (a *app) changeDir() error {
	if a.dir == "" {
		return nil
	}
	// Getwd would trust the old PWD if it is the same folder under another mount.
	return errors.Join(os.Chdir(a.dir), os.Unsetenv("PWD"))
}

// findStore looks in the working folder and then in its parents.
func findStore() (string, error) {
	start, err := os.Getwd()
	if err != nil {
		return "", err
	}
	for dir := start; ; dir = filepath.Dir(dir) {
		if _, err := os.Lstat(filepath.Join(dir, storeName)); !errors.Is(err, fs.ErrNotExist) {
			return filepath.Join(dir, storeName), err
		}
		if filepath.Dir(dir) == dir {
			return "", fmt.Errorf("%s is %w, nor is any folder above it", start, store.ErrNoStore)
		}
	}
}

func (a *app) options() *repo.Options {
	return &repo.Options{NoAutoGC: true, Store: store.Options{
		OnWait: func(w store.Wait) { a.noticef("waiting for %s", w) },
		Dial:   s3.Dial,
	}}
}

func (a *app) open(options *repo.Options, fn func(*repo.Repo) error) error {
	dir, err := findStore()
	if err != nil {
		return err
	}
	r, err := repo.Open(dir, options)
	if err != nil {
		return err
	}
	defer r.Close()
	return fn(r)
}

func (a *app) reading(fn func(*repo.Repo) error) error {
	options := a.options()
	options.ReadOnly = true
	return a.open(options, fn)
}

// writing runs fn, and then any collection that its writes have made due.
func (a *app) writing(fn func(*repo.Repo) error) error {
	return a.open(a.options(), func(r *repo.Repo) error {
		if err := fn(r); err != nil || a.noGC {
			return err
		}
		if err := a.out.Flush(); err != nil {
			return err
		}
		// The command has done its work, and must not be taken to have failed.
		if err := a.collectIfDue(r); err != nil {
			a.noticef("the automatic collection did not finish: %s%s", err, hint("gc", err))
		}
		return nil
	})
}

func (a *app) collectIfDue(r *repo.Repo) error {
	report, ran, err := r.GCIfDue(a.ctx, a.bar.update)
	if !ran || err != nil {
		return err
	}
	if report.BytesFreed >= 1<<20 {
		a.noticef("collected garbage: %s -> %s", size(report.BytesBefore), size(report.BytesAfter))
	}
	if report.OverBudget > 0 {
		a.noticef("the store is %s over gc.max-size; 'gcgen stats' shows what holds the space", size(report.OverBudget))
	}
	return nil
}

// view reads a revision, or the current working set if that is empty.
func (a *app) view(r *repo.Repo, revision string, fn func(*repo.WorkingSet) error) error {
	if revision == "" {
		return r.View(a.ctx, repo.Head, fn)
	}
	return r.ViewAt(a.ctx, revision, fn)
}

func withTable(name string, fn func(*table.Table) error) func(*repo.WorkingSet) error {
	return func(ws *repo.WorkingSet) error {
		t, err := table.Open(ws, name)
		if err != nil {
			return err
		}
		return fn(t)
	}
}

func (a *app) initCmd() *cobra.Command {
	var date time.Time
	cmd := a.command("init", `Make a store in this folder, with the branch main.

Stores that begin at the same --date, and then get the same commits with the same
dates, have the same addresses.

gcgen init
gcgen init --date 2020-01-01T00:00:00Z`, 0, 0, func([]string) error {
		dir, err := filepath.Abs(storeName)
		if err != nil {
			return err
		}
		if r, err := repo.Open(dir, &repo.Options{ReadOnly: true}); err == nil {
			return errors.Join(fmt.Errorf("a store %w in %s", repo.ErrExists, dir), r.Close())
		}
		options := a.options()
		options.Create, options.CreateTime = true, date
		r, err := repo.Open(dir, options)
		if err != nil {
			return err
		}
		a.result(fields{"store": dir}, "Made an empty store in %s", dir)
		return r.Close()
	})
	dateFlag(cmd, &date, "the time of the first commit (default: now)")
	return cmd
}

// build is set by the linker for a release archive.
var build string

func version() string {
	if info, ok := debug.ReadBuildInfo(); build == "" && ok {
		return info.Main.Version
	}
	return build
}

func (a *app) versionCmd() *cobra.Command {
	return a.command("version", `Print the build and the format version.

gcgen version`, 0, 0, func([]string) error {
		a.result(fields{"version": version(), "format": store.Format}, "gcgen %s, format %d", version(), store.Format)
		return nil
	})
}

// arg returns an optional argument.
func arg(args []string, i int, otherwise string) string {
	if i < len(args) {
		return args[i]
	}
	return otherwise
}
