package main

import (
	"errors"
	"slices"
	"syscall"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/cause"
	"github.com/gcgen/gcgen/internal/remote"
	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/store"
	"github.com/gcgen/gcgen/table"
)

const repairHint = "'gcgen verify' shows what is affected, and 'gcgen repair' heals it"

// hintsByCause has the hints for errors that a sentinel alone does not tell apart.
var hintsByCause = map[cause.Cause]string{
	cause.MissingChunk:      repairHint,
	cause.MissingTable:      "'gcgen tables' lists them",
	cause.MissingBranch:     "'gcgen branch' lists them",
	cause.MissingTag:        "'gcgen tag' lists them",
	cause.MissingRevision:   "'gcgen log' lists commits, and 'gcgen branch' branches",
	cause.MissingRemote:     "'gcgen remote' lists them",
	cause.DamagedRemote:     "if the remote is within reach, 'gcgen repair --remote' heals it from a store that has the data",
	cause.BeyondRepair:      "",
	cause.CollectedOnRemote: "after 'gcgen pull', 'gcgen log' shows which commits still have their data",
	cause.RemoteLacksData:   "bring back the remote that has it, run 'gcgen repair --from' on another copy, or give up the commits that 'gcgen verify' names",
	cause.FileLacksColumns:  "--partial sets the file's cells and keeps the rest",
	cause.ReplaceDrops:      "--replace makes the table equal to the file, and drops the columns that the file lacks",
	cause.ReplaceLoses:      "",
	cause.Delimiter:         "see --delimiter",
	cause.Encoding:          "see --encoding",
}

// hint returns what to do next, in the words of the command line, or "".
func hint(command string, err error) string {
	is := func(target error) bool { return errors.Is(err, target) }
	byCause, hasCause := hintsByCause[cause.Of(err)]
	switch {
	case command == "check-proof":
		return "" // There is no store to run a command on.
	case is(store.ErrNoStore):
		return "run 'gcgen init' to make one"
	case is(store.ErrDamagedJournal):
		return "'gcgen recover' goes back to the last sound transaction"
	case is(repo.ErrForcedAway):
		return "reset the branch to its tracking ref and cherry-pick your own commits, or push with --force"
	case is(repo.ErrHorizon) && slices.Contains([]string{"merge", "pull", "push"}, command):
		return "if neither side has the log between, reset the branch to the other side and cherry-pick your own commits"
	case is(repo.ErrProtected):
		return "nothing was expired; move or delete what protects it first"
	case is(repo.ErrNotFastForward):
		return "run 'gcgen pull' on that branch first; if you have rewritten its history, push with --force"
	case is(repo.ErrMoved):
		return "someone else has changed it meanwhile: look at 'gcgen log' before you try again"
	case is(store.ErrWrongRemote) && !hasCause:
		return wrongRemoteHint
	case is(repo.ErrNotARemote):
		return "--branch names a branch, and tags go with all branches"
	case is(syscall.EMFILE):
		return "raise the limit on open files, as with 'ulimit -n'"
	case is(repo.ErrNoRemote):
		return "give a URL to 'gcgen push' or 'gcgen pull' first"
	case is(chunks.ErrDamaged) && (command == "verify" || command == "repair"):
		return "" // They give their own advice.
	case hasCause:
		return byCause
	case is(chunks.ErrDamaged):
		return repairHint
	case is(syscall.ENOSPC):
		return "free some disk space and try again"
	case is(table.ErrDuplicateKey):
		return "name a unique key with --key, or use --keyless"
	case is(table.ErrSchema):
		return "--replace makes the table equal to the file"
	case is(repo.ErrConflict) && command == "checkout":
		return "commit the changes here, and cherry-pick them"
	case is(repo.ErrConflict):
		return "settle the conflicts with --ours or --theirs"
	case is(repo.ErrUnmerged), is(repo.ErrUncommitted) && command == "branch":
		return "-D deletes it all the same"
	case is(repo.ErrUncommitted):
		return "commit them, or discard them with 'gcgen reset --hard'"
	case is(chunks.ErrExpired) && slices.Contains([]string{"diff", "blame", "restore", "reset", "squash", "rebase"}, command):
		return "the history is cut short there; 'gcgen log' shows which commits still have theirs"
	case is(chunks.ErrExpired):
		return "'gcgen log' shows which commits still have theirs"
	case is(remote.ErrEmpty) && command == "clone":
		return "a store must be pushed to a remote before it can be cloned"
	default:
		return ""
	}
}
