package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// block returns the README's first block of code in a language.
func block(t *testing.T, language string) string {
	readme, err := os.ReadFile("../../README.md")
	if err != nil {
		t.Fatal(err)
	}
	match := regexp.MustCompile("(?s)```" + language + "\n(.*?)```").FindSubmatch(readme)
	if match == nil {
		t.Fatalf("the README has no %s block", language)
	}
	return string(match[1])
}

func output(t *testing.T, dir, program string, args ...string) string {
	t.Helper()
	cmd := exec.Command(program, args...)
	cmd.Dir = dir
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, out)
	}
	return string(out)
}

// replay runs the commands of a console block, but for those that special deals with. Output
// that the block shows must be exact.
func replay(t *testing.T, dir, console string, special func(command string) bool) {
	for step := range strings.SplitSeq(strings.TrimPrefix(console, "$ "), "$ ") {
		command, want, _ := strings.Cut(step, "\n")
		if special(command) {
			continue
		}
		if got := output(t, dir, "sh", "-c", command); want != "" && got != want {
			t.Errorf("%s printed\n%s\nnot\n%s", command, got, want)
		}
	}
}

// TestMain has put gcgen on the PATH.
func TestReadmeCommands(t *testing.T) {
	t.Setenv("GORACE", "atexit_sleep_ms=0")
	replay(t, t.TempDir(), block(t, "console"), func(string) bool { return false })
}

// The program is built inside this module, so that the test needs no download.
func TestTutorial(t *testing.T) {
	if testing.Short() {
		t.Skip("runs the compiler")
	}
	tutorial, err := os.ReadFile("../../docs/tutorial.md")
	if err != nil {
		t.Fatal(err)
	}
	dir := t.TempDir()
	build := []string{"build", "-o", filepath.Join(dir, "pantry")}
	builds := 0
	goCommand := func(command string) bool {
		if command == "go build" {
			output(t, ".", "go", build...)
			builds++
		}
		return strings.HasPrefix(command, "go ")
	}
	blocks := regexp.MustCompile("(?s)```(go|console)\n(.*?)```")
	for _, match := range blocks.FindAllStringSubmatch(string(tutorial), -1) {
		language, text := match[1], match[2]
		if language == "console" {
			replay(t, dir, text, goCommand)
			continue
		}
		name, _, _ := strings.Cut(strings.TrimPrefix(text, "// "), "\n")
		source := filepath.Join(dir, name)
		if err := os.WriteFile(source, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		build = append(build, source)
	}
	if builds == 0 {
		t.Error("the tutorial builds nothing")
	}
}

func TestReadmeProgram(t *testing.T) {
	if testing.Short() {
		t.Skip("runs the compiler")
	}
	dir := t.TempDir()
	source, program := filepath.Join(dir, "main.go"), filepath.Join(dir, "homes.exe")
	if err := os.WriteFile(source, []byte(block(t, "go")), 0o600); err != nil {
		t.Fatal(err)
	}
	output(t, ".", "go", "build", "-o", program, source)
	for range 2 {
		if got := output(t, dir, program); got != "London\n" {
			t.Errorf("it printed %q", got)
		}
	}
}

func TestSnippetsInTheDocsAreFromExamples(t *testing.T) {
	read := func(pattern string) (text string) {
		paths, _ := filepath.Glob(pattern)
		for _, path := range paths {
			if filepath.Base(path) == "tutorial.md" { // It has a test of its own.
				continue
			}
			data, err := os.ReadFile(path)
			if err != nil {
				t.Fatal(err)
			}
			text += strings.ReplaceAll(string(data), "\t", "")
		}
		return text
	}
	examples := read("../../*/example*_test.go")
	snippets := regexp.MustCompile("(?s)```go\n(.*?)```").FindAllStringSubmatch(read("../../docs/*.md"), -1)
	if len(snippets) == 0 {
		t.Fatal("the docs have no snippets")
	}
	for _, snippet := range snippets {
		if !strings.Contains(examples, snippet[1]) {
			t.Errorf("no example has\n%s", snippet[1])
		}
	}
}
