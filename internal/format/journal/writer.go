package journal

import (
	"slices"

	"github.com/gcgen/gcgen/internal/format/manifest"
	"github.com/gcgen/gcgen/internal/format/record"
	"github.com/gcgen/gcgen/internal/vfs"
)

// A sync is much faster if the file has not grown. So a writer that has made eagerAppends
// follows its transaction with room for more, which is zeros.
const eagerAppends, roomSize = 16, 32 << 10

// writing is the part of a Journal that only a writer uses.
type writing struct {
	out        vfs.File
	appends    int
	generation uint64 // for the mark
	unmarked   bool   // the last sync or acknowledgement has yet to reach the mark
	failed     error  // a sync has failed

	// own is where the transactions begin that this Journal has appended and has neither
	// synced nor acknowledged, or 0. Those before them may have been acknowledged.
	own int64

	// acknowledged is the end of what this Journal has acknowledged without a sync.
	acknowledged int64
}

func (j *Journal) openOut() error {
	if j.failed != nil || j.out != nil {
		return j.failed
	}
	out, err := j.fs.Open(j.path, vfs.Write)
	if err == nil {
		j.out = out
	}
	return err
}

// Orphaned reports whether the journal ends in transactions that their writer may
// never have synced. Nothing must be appended to those: if a sync has failed since,
// the kernel serves pages that no later sync will write.
func (j *Journal) Orphaned() bool {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.own == 0 && j.view.end > max(j.synced, j.acknowledged, markSize)
}

// Synced reports whether v is known to be durable.
func (j *Journal) Synced(v *View) bool {
	j.mu.Lock()
	defer j.mu.Unlock()
	return v.end <= max(j.synced, markSize)
}

// Acknowledge is [Journal.Sync] without the sync: it only tells readers of v. From then on a
// failed sync does not take v back.
func (j *Journal) Acknowledge(v *View) error {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.failed != nil {
		return j.failed
	}
	if v.end > max(j.synced, j.acknowledged, markSize) {
		j.acknowledged = v.end
		j.noteSettled()
	}
	return j.writeMark()
}

// noteSettled is called when more of the journal has been synced or acknowledged.
func (j *Journal) noteSettled() {
	settled := max(j.synced, j.acknowledged)
	j.own = 0
	if j.view.end > settled {
		j.own = settled
	}
	j.unmarked = true
	j.markOf = nil
}

// markAt returns the mark of a journal that has been acknowledged as far as end.
func (j *Journal) markAt(end int64, generation uint64) []byte {
	if end == j.acknowledged && end > j.synced {
		return j.salt.encodeMark(j.synced, generation+uint64(end-j.synced))
	}
	return j.salt.encodeMark(end, generation)
}

// Append writes a transaction of uncompressed records under a generation of the manifest, and returns the view that
// ends with it. It is durable after [Journal.Sync].
func (j *Journal) Append(generation uint64, roots manifest.Roots, records *record.List) (*View, error) {
	txn := encode(j.View(), roots, records) // Only this writer can add to the view.
	j.mu.Lock()
	defer j.mu.Unlock()
	if err := j.openOut(); err != nil {
		return nil, err
	}
	at := j.view.end
	j.generation = generation
	if j.torn || j.size < at {
		if err := j.cutTail(); err != nil {
			return nil, err
		}
	}
	j.salt.putHeader(txn, at, j.synced)
	written := txn
	j.appends++
	if j.appends > eagerAppends && at+int64(len(txn)) > j.size && len(txn) < roomSize/4 {
		written = append(slices.Clip(txn), make([]byte, roomSize)...)
	}
	j.size = max(j.size, at+int64(len(written)))
	if _, err := j.out.WriteAt(written, at); err != nil {
		_ = j.out.Truncate(at) // To give the space back. The next writer makes sure.
		j.torn = true
		return nil, err
	}
	if j.own == 0 {
		j.own = at
	}
	j.take(&txn)
	return j.view, nil
}

// cutTail removes a torn tail durably. Otherwise a crash could bring back a
// whole transaction from it, after a new one that it was not built on.
func (j *Journal) cutTail() error {
	if err := j.out.Truncate(j.view.end); err != nil {
		return err
	}
	j.failed = j.out.Sync()
	if j.failed == nil {
		j.size, j.torn = j.view.end, false
	}
	return j.failed
}

// Sync makes v durable. Calls that wait together share one sync of the file.
func (j *Journal) Sync(v *View) error {
	j.syncing.Lock()
	defer j.syncing.Unlock()

	j.mu.Lock()
	if v.end <= max(j.synced, markSize) {
		defer j.mu.Unlock()
		return j.writeMark()
	}
	end, err := j.view.end, j.openOut()
	j.mu.Unlock()
	if err != nil {
		return err
	}

	err = j.out.Sync()

	j.mu.Lock()
	defer j.mu.Unlock()
	if err == nil {
		err = j.failed // The kernel reports a failure once, perhaps to cutTail.
	}
	j.failed = err
	if err != nil {
		// The kernel may go on serving pages that it will never write. Nobody
		// must build on them.
		if j.own > 0 && j.out.Truncate(j.own) == nil {
			_ = j.out.Sync() // as in cutTail
		}
		return err
	}
	j.synced = end
	j.noteSettled()
	return j.writeMark()
}

func (j *Journal) writeMark() error {
	if !j.unmarked {
		return nil
	}
	_, err := j.out.WriteAt(j.markAt(max(j.synced, j.acknowledged), j.generation), 0)
	j.unmarked = err != nil
	return err
}
