package integration

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"path/filepath"
	"strings"
	"testing"

	"github.com/gcgen/gcgen/blob"
	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/format/proof"
	"github.com/gcgen/gcgen/internal/testing/sample"
	"github.com/gcgen/gcgen/prolly"
	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/store"
	"github.com/gcgen/gcgen/table"
)

// A provable is a read, with its true answer. It ignores errors as a careless caller would.
type provable struct {
	read func(*repo.WorkingSet) any
	want string
}

func onPlain(fn func(*repo.Map) any) func(*repo.WorkingSet) any {
	return func(ws *repo.WorkingSet) any {
		m, err := ws.Map("m")
		if err != nil {
			return "no map"
		}
		return fn(m)
	}
}

func onRows(fn func(*table.Table) any) func(*repo.WorkingSet) any {
	return func(ws *repo.WorkingSet) any {
		t, err := table.Open(ws, "t")
		if err != nil {
			return "no table"
		}
		return fn(t)
	}
}

func valueAt(key string) func(*repo.WorkingSet) any {
	return onPlain(func(m *repo.Map) any {
		value, ok, _ := m.Get([]byte(key))
		return fmt.Sprintf("%s %v", value, ok)
	})
}

// fillForProofs commits a map, a blob and a table, and returns reads of them.
func fillForProofs(r *rig) map[string]provable {
	must(r.t, importRows(r.Repo, "main", "t", sample.Rows{Count: 300}, "city"))
	must(r.t, r.Update(ctx, "main", func(ws *repo.WorkingSet) error {
		m, err := ws.Map("m")
		for i := range 3000 {
			err = errors.Join(err, m.Put(fmt.Appendf(nil, "k%04d", i), fmt.Append(nil, "value ", i)))
		}
		link, errBlob := blob.Write(ctx, ws.Chunks(), strings.NewReader(noise(1, 40_000)))
		return errors.Join(err, errBlob, m.PutEntry(prolly.Entry{Key: []byte("z"), Link: link}))
	}))
	must(r.t, commit(r.Repo, "main"))
	return map[string]provable{
		"key":     {valueAt("k1234"), "value 1234 true"},
		"absence": {valueAt("k1234+"), " false"},
		"count":   {onPlain(func(m *repo.Map) any { return first(m.Count()) }), "3001"},
		"rank":    {onPlain(func(m *repo.Map) any { return first(m.Rank([]byte("k2000"))) }), "2000"},
		"range": {onPlain(func(m *repo.Map) any {
			n := 0
			m.Keys(prolly.Range{Start: []byte("k0100"), End: []byte("k2900")})(func([]byte, error) bool {
				n++
				return true
			})
			return n
		}), "2800"},
		"row": {onRows(func(t *table.Table) any {
			_, ok, _ := t.Get(sample.Key(77))
			return ok
		}), "true"},
		"export": {onRows(func(t *table.Table) any {
			var out bytes.Buffer
			_ = t.Export(&out, table.JSONL)
			return bytes.Count(out.Bytes(), []byte("\n"))
		}), "300"},
		"blob": {func(ws *repo.WorkingSet) any {
			link, _ := onPlain(func(m *repo.Map) any {
				e, _, _ := m.GetEntry([]byte("z"))
				return e.Link
			})(ws).(chunks.Address)
			file, err := blob.Open(ctx, ws.Chunks(), link)
			return err == nil && string(first(io.ReadAll(file))) == noise(1, 40_000)
		}, "true"},
	}
}

func first[T any](value T, _ error) T { return value }

func (p provable) prove(t testing.TB, r *repo.Repo, revision string) []byte {
	evidence, err := r.Prove(ctx, revision, func(ws *repo.WorkingSet) error {
		p.read(ws)
		return nil
	})
	must(t, err)
	return evidence
}

// holds reports whether a proof is accepted, and fails the test if it gives a wrong answer.
func (p provable) holds(t testing.TB, commit chunks.Address, evidence []byte) bool {
	t.Helper()
	var got any
	err := repo.CheckProof(ctx, commit, evidence, func(ws *repo.WorkingSet) error {
		got = p.read(ws)
		return nil
	})
	if err == nil && fmt.Sprint(got) != p.want {
		t.Fatalf("the proof shows %v, not %v", got, p.want)
	}
	if err != nil && (!errors.Is(err, repo.ErrBadProof) || errors.Is(err, chunks.ErrNotFound)) {
		t.Fatalf("the error is %v", err)
	}
	return err == nil
}

func TestAProofGivesTheTrueAnswerOrAnError(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	reads := fillForProofs(r)
	head := first(r.Resolve(ctx, "main"))
	r.commitKey("k1234", "changed")
	later := first(r.Resolve(ctx, "main"))
	for name, p := range reads {
		for range 3 { // to fill every cache
			must(t, r.ViewAt(ctx, "main~1", func(ws *repo.WorkingSet) error { p.read(ws); return nil }))
		}
		evidence := p.prove(t, r.Repo, "main~1")
		if !p.holds(t, head.ID, evidence) || !p.holds(t, head.Data, evidence) {
			t.Fatalf("the proof of the %s is refused", name)
		}
		for _, other := range []chunks.Address{later.ID, later.Data, head.Parents[0], {}} {
			if p.holds(t, other, evidence) {
				t.Fatalf("the proof of the %s holds for %s", name, other.Short())
			}
		}

		set := first(proof.Decode(evidence))
		for a, c := range set {
			without := maps.Clone(set)
			delete(without, a)
			if p.holds(t, head.ID, proof.Encode(without)) {
				t.Fatalf("the proof of the %s does not need chunk %s", name, a.Short())
			}
			forged := chunks.Chunk{Refs: c.Refs, Payload: append([]byte{0}, c.Payload...)}
			without[a] = forged
			if p.holds(t, head.ID, proof.Encode(without)) {
				t.Fatalf("the proof of the %s holds with a changed chunk", name)
			}
		}
		maps.Copy(set, first(proof.Decode(reads["key"].prove(t, r.Repo, "main"))))
		p.holds(t, head.ID, proof.Encode(set))

		for at := 0; at < len(evidence); at += 1 + len(evidence)/150 {
			flipped := bytes.Clone(evidence)
			flipped[at] ^= 1 << (at % 8)
			p.holds(t, head.ID, flipped)
			p.holds(t, head.ID, evidence[:at])
		}
	}
	if reads["key"].holds(t, head.ID, reads["count"].prove(t, r.Repo, "main~1")) {
		t.Fatal("the proof of a count serves for a key")
	}
}

func TestAProofIsTheSameFromEveryKindOfStore(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	reads := fillForProofs(r)
	want := map[string][]byte{}
	for name, p := range reads {
		want[name] = p.prove(t, r.Repo, "main")
	}
	r.commitKey("k1234", "changed")
	url := filepath.Join(r.disk.Root, "remote")
	must(t, r.push(url))
	lazy, err := repo.Clone(ctx, url, filepath.Join(r.disk.Root, "lazy"), repo.CloneOptions{Lazy: true})
	must(t, err)
	defer lazy.Close()
	for _, change := range []func() error{
		func() error { return repack(r.Repo) },
		func() error { return second(r.Offload(ctx, 1, store.TransferOptions{})) },
	} {
		must(t, change())
		for name, p := range reads {
			if !bytes.Equal(p.prove(t, r.Repo, "main~1"), want[name]) || !bytes.Equal(p.prove(t, lazy, "main~1"), want[name]) {
				t.Fatalf("the proof of the %s has changed", name)
			}
		}
	}
	must(t, second(r.Expire(ctx, "main~1")))
	if _, err := r.Prove(ctx, "main~1", func(*repo.WorkingSet) error { return nil }); !errors.Is(err, chunks.ErrExpired) {
		t.Fatalf("the proof of an expired commit: %v", err)
	}
}
