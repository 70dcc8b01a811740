// Package timetext reads a time as a person types it, or as git prints it.
package timetext

import (
	"errors"
	"strings"
	"time"
)

// Those without a zone are local, and a date alone is the start of that day.
var (
	// These may have a space for the T.
	isoLayouts = []string{time.RFC3339, "2006-01-02T15:04Z07:00", "2006-01-02T15:04:05", "2006-01-02T15:04", time.DateOnly}

	gitLayouts = []string{"2006-01-02 15:04:05 -0700", "Mon Jan 2 15:04:05 2006 -0700", "Mon, 2 Jan 2006 15:04:05 -0700"}
)

// Parse returns the time that text stands for.
func Parse(text string) (time.Time, error) {
	for _, layout := range isoLayouts {
		if t, err := time.ParseInLocation(layout, strings.Replace(text, " ", "T", 1), time.Local); err == nil {
			return t, nil
		}
	}
	for _, layout := range gitLayouts {
		if t, err := time.Parse(layout, text); err == nil {
			return t, nil
		}
	}
	return time.Time{}, errors.New("give a time such as 2026-03-01, 2026-03-01 14:30 or 2026-03-01T14:30:00Z")
}
