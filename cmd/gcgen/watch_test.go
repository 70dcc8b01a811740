package main

import (
	"bufio"
	"encoding/json"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"testing"
)

// A transcript cannot wait for a line of a command that is still running.
func TestWatchPrintsEachHeadAsItComes(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("sends a signal")
	}
	t.Setenv("GORACE", "atexit_sleep_ms=0")
	dir := t.TempDir()
	output(t, dir, "sh", "-c", "gcgen init && gcgen checkout -b work && printf 'id,n\\n1,a\\n' | gcgen import t -")
	if line := output(t, dir, "gcgen", "watch", "-n", "1"); !strings.HasSuffix(line, "  Create the repository\n") {
		t.Errorf("it printed %q", line)
	}

	watch := exec.CommandContext(t.Context(), "gcgen", "-C", dir, "watch", "--json")
	pipe, err := watch.StdoutPipe()
	if err == nil {
		err = watch.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	lines := bufio.NewScanner(pipe)
	var last string
	for _, step := range []struct{ command, message string }{
		{"true", "Create the repository"},
		{"gcgen commit -m One", "One"},
		{"gcgen checkout main && gcgen gc && gcgen branch -D work", ""},
	} {
		output(t, dir, "sh", "-c", step.command)
		lines.Scan()
		var got struct {
			Branch, From, ID, Message string
			Deleted                   bool
		}
		err := json.Unmarshal(lines.Bytes(), &got)
		follows := got.Branch == "work" && got.From == last
		tellsAll := got.Message == step.message && got.Deleted == (step.message == "")
		if err != nil || !follows || !tellsAll {
			t.Fatalf("after %s it printed %s", step.command, lines.Text())
		}
		last = got.ID
	}
	if err := watch.Process.Signal(os.Interrupt); err != nil {
		t.Fatal(err)
	}
	if err := watch.Wait(); err != nil {
		t.Errorf("an interrupted watch ends with %v", err)
	}
}
