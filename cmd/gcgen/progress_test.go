package main

import (
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gcgen/gcgen/store"
)

func TestBarShowsRateAndTimeLeftOfLongStepsOnly(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		file, err := os.Create(filepath.Join(t.TempDir(), "screen"))
		if err != nil {
			t.Fatal(err)
		}
		defer file.Close()
		b := &bar{file: file}
		b.update(store.Progress{Step: "marking", Total: 100})
		b.update(store.Progress{Step: "copying", Total: 50 << 20})
		time.Sleep(2 * time.Second)
		b.update(store.Progress{Step: "copying", Done: 40 << 20, Total: 100 << 20})
		time.Sleep(2 * time.Second)
		b.update(store.Progress{Step: "copying", Done: 60 << 20})
		b.finish()
		screen, err := os.ReadFile(file.Name())
		want := "\rcopying  [########            ] 40%  20 MiB/s  3s left" +
			"\rcopying  60 MiB  15 MiB/s                             " +
			"\r                                                      \r"
		if string(screen) != want {
			t.Errorf("it showed %q, %v", screen, err)
		}
	})
}
