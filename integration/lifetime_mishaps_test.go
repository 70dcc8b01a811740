package integration

import (
	"errors"
	"path/filepath"
	"sync"

	"github.com/gcgen/gcgen/internal/format/manifest"
	"github.com/gcgen/gcgen/internal/testing/faultfs"
	"github.com/gcgen/gcgen/internal/vfs"
)

func (l *life) meetMishaps(d *machine) {
	switch l.random.IntN(30) {
	case 0:
		l.losePower(d)
	case 1:
		l.damageAndRepair(d)
	}
}

// losePower does so at some step of a few commits and a collection.
func (l *life) losePower(d *machine) {
	var mu sync.Mutex
	var image *faultfs.FS
	acknowledged := d.head[d.own]
	least, steps := acknowledged, l.random.IntN(60)
	d.disk.SetHook(func(op faultfs.Op) error {
		mu.Lock()
		defer mu.Unlock()
		if op.Changes() {
			steps--
		}
		if steps < 0 && image == nil {
			image, least = d.disk.Crash(l.random), acknowledged
		}
		return nil
	})
	states := d.states
	for range 3 {
		l.commit(d, "main", d.own, &d.head)
		mu.Lock()
		acknowledged++
		mu.Unlock()
	}
	must(l.t, gc(d.Repo, true))
	d.disk.SetHook(nil)
	if image == nil {
		return
	}
	d.restart(image)
	must(l.t, d.open())
	l.seen["a power loss"]++

	// It has some of its commits, in order, and at least those that were durable.
	if d.own == laptop {
		least = d.synced
		states = nil
	}
	d.states = states
	found, err := d.readMain()
	must(l.t, err)
	for !d.head.holds(found) {
		d.head[d.own]--
		l.seen["commits that a power loss took"]++
		if d.head[d.own] < least {
			l.t.Fatalf("on day %d the %s has lost write %d, or has a wrong one", l.day, d.name, least)
		}
	}
}

// damageAndRepair spoils some bytes of a table file. One is corrected without help, and many from a backup.
func (l *life) damageAndRepair(d *machine) {
	must(l.t, d.Sync(ctx))
	m, err := manifest.Read(d.disk, d.dir)
	must(l.t, err)
	if len(m.Oldgen) == 0 {
		return
	}
	d.close()
	path := filepath.Join(d.dir, "oldgen", m.Oldgen[l.random.IntN(len(m.Oldgen))].Name)
	data, err := vfs.ReadFile(d.disk, path)
	must(l.t, err)
	at, backup := l.random.IntN(len(data)), ""
	if l.random.IntN(2) == 0 {
		data[at]++
	} else {
		backup = filepath.Join(d.disk.Root, "backup")
		copyStore(l.t, d.dir, backup)
		defer removeFolder(l.t, backup)
		data = wreck(data, at)
	}
	must(l.t, errors.Join(d.disk.Remove(path), vfs.WriteFile(d.disk, path, data), d.disk.SyncDir(filepath.Dir(path))))

	report := d.repair(backup)
	if len(report.Files) != 1 || len(report.Lost.Problems) > 0 {
		l.t.Fatalf("on day %d byte %d of %d was spoilt. A repair of the %s from %q replaced %v, and left %+v",
			l.day, at, len(data), d.name, backup, report.Files, report.Lost.Problems)
	}
	d.verify()
	l.seen["a repair"]++
}
