// Command gcgen keeps versioned tables in a chunk store with a generational
// garbage collector. Run "gcgen help" for its commands.
//
// It exits with 0 for success, 1 for a failure, and 2 for a wrong call.
package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

func main() {
	delayHeapCollection()
	os.Exit(run(interruptible(), os.Args[1:]))
}

// delayHeapCollection puts off the first cycle of Go's own collector until the heap
// has 16 MB. Most commands end before that.
func delayHeapCollection() {
	usual := debug.SetGCPercent(400)
	runtime.AddCleanup(new(*int), func(percent int) { debug.SetGCPercent(percent) }, usual)
}

var errInterrupted = errors.New("interrupted")

// interruptible returns a context that ends at Ctrl-C. A command that is stuck in
// a system call, such as a write to a full pipe, is then ended by force, which a
// store survives as it does a crash.
func interruptible() context.Context {
	ctx, cancel := context.WithCancelCause(context.Background())
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
	go func() {
		<-signals
		cancel(errInterrupted)
		select {
		case <-signals:
		case <-time.After(3 * time.Second):
		}
		fmt.Fprintln(os.Stderr, "gcgen:", errInterrupted)
		os.Exit(1)
	}()
	return ctx
}

// A usageError is a wrong call.
type usageError struct{ error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

func run(ctx context.Context, args []string) int {
	a := newApp(ctx)
	root := a.commands()
	root.SetArgs(args)
	cmd, err := root.ExecuteC()
	flushErr := a.out.Flush()
	if err == nil {
		err = flushErr
	}
	a.bar.finish()
	if err == nil {
		return 0
	}
	if _, wrong := errors.AsType[usageError](err); wrong || !a.started {
		a.noticef("%s; see '%s --help'", strings.Join(strings.Fields(err.Error()), " "), cmd.CommandPath())
		return 2
	}
	if errors.Is(err, context.Canceled) && ctx.Err() != nil {
		err = errInterrupted
	}
	// Several steps may have failed for one reason.
	parts := slices.Compact(strings.Split(err.Error(), "\n"))
	if next := hint(cmd.Name(), err); next != "" {
		parts = append(parts, next)
	}
	a.noticef("%s", strings.Join(parts, "; "))
	return 1
}

func (a *app) commands() *cobra.Command {
	root := &cobra.Command{
		Use:   "gcgen",
		Short: "Versioned tables in a store that collects its own garbage",
		Long: `gcgen keeps versioned tables in a store that collects its own garbage.

The store is the folder .gcgen, here or in a parent folder. REV is a branch, a
tag, a tracking ref such as origin/main, HEAD, or the start of a commit's address.
@{TIME} may follow, for the last commit by then. Then ~N goes back N commits, and
^N to the Nth parent: 'main@{2026-03-01 14:30}~1'.`,
		Example: `  gcgen init
  gcgen import users users.csv --key id
  gcgen commit -m "Add users"
  gcgen gc`,
		Version:       version(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	flags := root.PersistentFlags()
	flags.StringVarP(&a.dir, "directory", "C", "", "run as if in `DIR`")
	flags.BoolVar(&a.json, "json", false, "print the result as JSON")
	flags.BoolVar(&a.noGC, "no-gc", false, "do not collect garbage automatically")
	_ = root.MarkPersistentFlagDirname("directory") // The flag exists.

	group := func(title string, commands ...*cobra.Command) {
		root.AddGroup(&cobra.Group{ID: title, Title: title + ":"})
		for _, cmd := range commands {
			cmd.GroupID = title
			root.AddCommand(cmd)
		}
	}
	cobra.EnableCommandSorting = false
	group("Tables", a.initCmd(), a.importCmd(), a.exportCmd(), a.putCmd(), a.getCmd(), a.checkProofCmd(), a.deleteCmd(), a.dropCmd(),
		a.renameCmd(), a.restoreCmd(), a.tablesCmd(), a.indexCmd())
	group("History", a.statusCmd(), a.commitCmd(), a.logCmd(), a.showCmd(), a.diffCmd(), a.blameCmd(), a.historyCmd(), a.reflogCmd(), a.watchCmd())
	group("Branches", a.branchCmd(), a.checkoutCmd(), a.tagCmd(), a.resetCmd(), a.mergeCmd(), a.mergeBaseCmd(), a.revertCmd(), a.cherryPickCmd(),
		a.squashCmd(), a.rebaseCmd())
	group("Disk", a.gcCmd(), a.expireCmd(), a.statsCmd(), a.duCmd(), a.verifyCmd(), a.repairCmd(), a.recoverCmd(), a.configCmd())
	group("Remotes", a.remoteCmd(), a.pushCmd(), a.fetchCmd(), a.pullCmd(), a.cloneCmd(), a.snapshotCmd(), a.offloadCmd(), a.pinsCmd())
	root.AddCommand(a.versionCmd())
	tidyHelp(root)
	return root
}

// tidyHelp makes help on an unknown command a wrong call, drops the noise after
// each boolean flag, and says how to give a value that looks like a flag.
func tidyHelp(root *cobra.Command) {
	root.InitDefaultHelpCmd()
	help, _, _ := root.Find([]string{"help"}) // It has just been added.
	help.Args = func(_ *cobra.Command, args []string) error {
		_, _, err := root.Find(args)
		return err
	}
	root.SetHelpFunc(func(cmd *cobra.Command, _ []string) {
		const noise = "[=true|false]"
		usage := strings.ReplaceAll(cmd.UsageString(), noise, strings.Repeat(" ", len(noise)))
		_, _ = fmt.Fprintf(cmd.OutOrStdout(), "%s\n\n%s", cmp.Or(cmd.Long, cmd.Short), usage)
	})
	root.SetFlagErrorFunc(func(_ *cobra.Command, err error) error {
		unknown, ok := errors.AsType[*pflag.NotExistError](err)
		if ok && unknown.GetSpecifiedShortnames() != "" {
			return fmt.Errorf("%w (put -- before a value that begins with a minus)", err)
		}
		return err
	})
}
