package repair

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/bitset"
	"github.com/gcgen/gcgen/internal/format/record"
)

// Nothing refers to an expiry record, so only the index of its file tells that there was one. If that
// is lost too, and no source has the very same file, the chunk's data counts as missing. To guess
// that it had expired would be for good, and a source may expire what the store still needs.

// noteLostCuts notes the expiry and horizon records of a damaged file, if a source has that file too, as a
// backup does. Names are never reused, so the name is enough to tell.
func (r *repair) noteLostCuts(ctx context.Context, f File) error {
	sources, err := r.copies.open()
	if err != nil {
		return err
	}
	for _, source := range sources {
		same := source.tables[f.Listed.Name]
		if same == nil {
			continue
		}
		dead, err := bitset.Decode(f.Listed.Dead, same.Len())
		if err != nil {
			return err
		}
		buf := &record.Buffer{}
		for n := range same.Len() {
			if e, err := same.Entry(n); err != nil || e.Kind != record.Expiry || dead.Has(n) {
				continue
			}
			cut, err := readChecked(ctx, same, n, buf)
			if err == nil {
				r.lost[cut.Address] = lostEntry{kind: record.Expiry, layer: f.Layer}
			} else if !errors.Is(err, chunks.ErrDamaged) {
				return err
			}
		}
	}
	return nil
}

// needs returns the chunks that r keeps alive. If its expiry or horizon record is lost, it writes that again.
func (w *restorer) needs(r *record.Record) ([]chunks.Address, error) {
	var expired, horizon bool
	if slices.ContainsFunc(r.Refs, record.Expirable) {
		var errExpired, errHorizon error
		horizon, errHorizon = w.hasCut(record.HorizonOf(r.Address), false)
		expired, errExpired = w.hasCut(record.ExpiryOf(r.Address), horizon)
		if err := cmp.Or(errExpired, errHorizon); err != nil {
			return nil, err
		}
	}
	var needed []chunks.Address
	for _, ref := range r.Refs {
		cut := horizon || expired && ref.Expirable
		if !cut {
			needed = append(needed, ref.Address)
		}
	}
	return needed, nil
}

// hasCut reports whether an expiry or horizon record is there. It writes one that is known to be
// lost, or that must be there.
func (w *restorer) hasCut(cut record.Record, must bool) (bool, error) {
	if there, err := w.satisfied(cut.Address); there || err != nil {
		return there, err
	}
	if _, lost := w.lost[cut.Address]; !lost && !must {
		return false, nil
	}
	w.done[cut.Address] = true
	w.Restored++
	return true, w.builder.Copy(&cut)
}
