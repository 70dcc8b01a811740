package main

import (
	"errors"
	"math"
	"time"

	"github.com/spf13/cobra"

	"github.com/gcgen/gcgen/internal/timetext"
)

// This file has the kinds of flag that several commands share.

// A revisionFlag refuses the empty string, which is mostly an unset variable
// and would mean the working set.
type revisionFlag string

func (f *revisionFlag) String() string { return string(*f) }
func (f *revisionFlag) Type() string   { return "REV" }
func (f *revisionFlag) Set(s string) error {
	*f = revisionFlag(s)
	if s == "" {
		return errors.New("name a revision")
	}
	return nil
}

func (a *app) atFlag(cmd *cobra.Command, at *revisionFlag) {
	cmd.Flags().Var(at, "at", "read this commit, not the working set")
	_ = cmd.RegisterFlagCompletionFunc("at", a.completeAlways(a.revisionNames)) // The flag exists.
}

// A tableFlag refuses the empty string, which would mean all tables.
type tableFlag string

func (f *tableFlag) String() string { return string(*f) }
func (f *tableFlag) Type() string   { return "NAME" }
func (f *tableFlag) Set(s string) error {
	*f = tableFlag(s)
	if s == "" {
		return errors.New("name a table")
	}
	return nil
}

func (a *app) tableFlag(cmd *cobra.Command, name *tableFlag, usage string) {
	cmd.Flags().Var(name, "table", usage)
	_ = cmd.RegisterFlagCompletionFunc("table", a.completeAlways(a.tableNames)) // The flag exists.
}

// A dateValue is the time of a commit.
type dateValue time.Time

func (d *dateValue) String() string { return "" }
func (d *dateValue) Type() string   { return "TIME" }
func (d *dateValue) Set(text string) error {
	t, err := timetext.Parse(text)
	if err == nil && t.IsZero() {
		err = errors.New("use a year from 1700 to 2200") // The zero time would stand for now.
	}
	*d = dateValue(t)
	return err
}

func dateFlag(cmd *cobra.Command, date *time.Time, usage string) {
	cmd.Flags().Var((*dateValue)(date), "date", usage)
	_ = cmd.RegisterFlagCompletionFunc("date", cobra.NoFileCompletions) // The flag exists.
}

func authorFlag(cmd *cobra.Command, author *string) {
	cmd.Flags().StringVar(author, "author", "", "the commit's author, by `NAME` (default: the setting user)")
	_ = cmd.RegisterFlagCompletionFunc("author", cobra.NoFileCompletions) // The flag exists.
}

func maxCountFlag(cmd *cobra.Command, most *uint) {
	cmd.Flags().UintVarP(most, "max-count", "n", math.MaxUint, "list at most `N` commits")
	cmd.Flag("max-count").DefValue = "0" // so that help shows none
}
