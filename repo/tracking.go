package repo

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/gcgen/gcgen/chunks"
)

// A TrackingRef is where a branch of a remote was at the last fetch, pull or push. Its remote and branch,
// as in "origin/main", are a revision, unless a branch or tag has that name. It keeps its commit's
// data as a branch does, and retention keeps what a merge with it needs.
type TrackingRef struct {
	Remote string         `json:"remote"`
	Branch string         `json:"branch"`
	Head   chunks.Address `json:"head"`

	// Local says that this repository has a branch of the same name. That has Ahead commits which the
	// remote's lacks, and lacks Behind of the remote's.
	Local  bool `json:"local"`
	Ahead  int  `json:"ahead"`
	Behind int  `json:"behind"`
	// CutShort says that a horizon has ended the count, so that either number may be greater.
	CutShort bool `json:"cut_short,omitempty"`
}

// TrackingRefs returns the tracking refs of a branch, or all if that is empty, by remote and branch.
// It makes no request.
func (r *Repo) TrackingRefs(ctx context.Context, branch string) ([]TrackingRef, error) {
	return query(ctx, r, func(s *state) ([]TrackingRef, error) {
		entries, err := s.committed.list(trackingPrefix)
		if err != nil {
			return nil, err
		}
		// A plain name may be that of a branch which only a remote has.
		if _, _, conditional := cutCondition(branch); conditional || branch == Head {
			b, err := s.branchEntries(branch)
			if err != nil {
				return nil, err
			}
			branch = b.name
		}
		refs := []TrackingRef{}
		for _, e := range entries {
			t := TrackingRef{Head: e.Link}
			t.Remote, t.Branch, _ = strings.Cut(string(e.Key), "/")
			if branch != "" && t.Branch != branch {
				continue
			}
			if err := s.compareWithLocal(&t); err != nil {
				return nil, err
			}
			refs = append(refs, t)
		}
		return refs, nil
	})
}

func (s *state) compareWithLocal(t *TrackingRef) error {
	local, ok, err := s.committed.get(branchPrefix + t.Branch)
	if !ok {
		return err
	}
	t.Local = true
	for v, err := range s.apart(local.Link, t.Head) {
		if err != nil {
			return err
		}
		uncertain := v.checkSides() != nil
		t.CutShort = t.CutShort || uncertain || v.Horizon
		switch {
		case uncertain:
		case v.blank(): // Each repository begins with one of its own.
		case v.heads.Has(firstSide):
			t.Ahead++
		default:
			t.Behind++
		}
	}
	return nil
}

func trackingKey(remote, branch string) string { return trackingPrefix + remote + "/" + branch }

// isTracked reports whether a tracking ref is at a commit.
func (s *state) isTracked(id chunks.Address) (bool, error) {
	for key, e := range s.committed.edits {
		if e != nil && e.Link == id && strings.HasPrefix(key, trackingPrefix) {
			return true, nil
		}
	}
	heads, err := s.committed.links(trackingPrefix)
	return slices.Contains(heads, id), err
}

// track moves the tracking ref of a remote's branch. The zero address deletes it.
func (s *state) track(remote, branch string, head chunks.Address) (RefUpdate, error) {
	key := trackingKey(remote, branch)
	old, _, err := s.committed.get(key)
	update := RefUpdate{Name: remote + "/" + branch, From: old.Link, To: head, Deleted: head.IsZero()}
	if err != nil || old.Link == head {
		return update, err
	}
	if update.Deleted {
		s.committed.delete(key)
	} else {
		s.committed.put(key, nil, head)
	}
	if old.Link.IsZero() {
		return update, nil
	}
	var forward bool
	if !update.Deleted {
		forward, err = s.leadsTo([]chunks.Address{head}, old.Link)
		// Damage below the old head must not keep it here.
		update.Forced = !forward && !errors.Is(err, ErrHorizon)
	}
	if !forward {
		s.noteGarbage()
	}
	return update, nil
}

// trackAll moves the tracking refs of a remote to some branches, and returns what has changed. With
// complete, those are all that the remote has, and the other tracking refs are deleted.
func (s *state) trackAll(remote string, refs []ref, complete bool) ([]RefUpdate, error) {
	heads := map[string]chunks.Address{}
	if complete {
		entries, err := s.committed.list(trackingKey(remote, ""))
		if err != nil {
			return nil, err
		}
		for _, e := range entries {
			heads[string(e.Key)] = chunks.Address{}
		}
	}
	for _, r := range refs {
		if !r.Tag {
			heads[r.Name] = r.To
		}
	}
	updates := []RefUpdate{}
	for branch, head := range heads {
		update, err := s.track(remote, branch, head)
		if err != nil {
			return nil, err
		}
		if update.From != update.To {
			updates = append(updates, update)
		}
	}
	slices.SortFunc(updates, func(a, b RefUpdate) int { return cmp.Compare(a.Name, b.Name) })
	return updates, nil
}

func (s *state) untrackAll(remote string) error {
	_, err := s.trackAll(remote, nil, true)
	return err
}
