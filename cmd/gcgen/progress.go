package main

import (
	"os"
	"sync"
	"time"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"

	"github.com/gcgen/gcgen/store"
)

// quietTime is how long a step runs before it gets a bar.
const quietTime = 200 * time.Millisecond

// A bar shows progress, with rate and time left, if its file is a terminal.
type bar struct {
	file *os.File // nil if it is not

	mu      sync.Mutex
	step    string
	started time.Time
	shown   *progressbar.ProgressBar
}

func newBar(file *os.File) *bar {
	if !term.IsTerminal(int(file.Fd())) {
		return &bar{}
	}
	return &bar{file: file}
}

func (b *bar) update(p store.Progress) {
	if b.file == nil {
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if p.Step != b.step {
		b.erase()
		b.step, b.started = p.Step, time.Now()
	}
	if b.shown == nil && time.Since(b.started) >= quietTime {
		total := p.Total
		if total == 0 {
			total = -1
		}
		b.shown = progressbar.NewOptions64(total,
			progressbar.OptionSetWriter(b.file), progressbar.OptionSetDescription(p.Step),
			progressbar.OptionShowBytes(true), progressbar.OptionUseIECUnits(true), progressbar.OptionSetWidth(24),
			progressbar.OptionThrottle(100*time.Millisecond), progressbar.OptionSetSpinnerChangeInterval(0))
		b.shown.StartWithoutRender()
	}
	if b.shown != nil {
		_ = b.shown.Set64(p.Done) // Progress that cannot be shown is no failure.
	}
}

// finish takes the bar off the screen.
func (b *bar) finish() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.erase()
}

func (b *bar) erase() {
	if b.shown != nil {
		_ = b.shown.Clear()
	}
	b.step, b.shown = "", nil
}
