package main

import (
	"errors"
	"time"

	"github.com/spf13/cobra"

	"github.com/gcgen/gcgen/internal/timetext"
)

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
