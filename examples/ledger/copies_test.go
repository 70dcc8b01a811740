package main

import (
	"context"
	"errors"
	"maps"
	"testing"

	"github.com/gcgen/gcgen/repo"
)

func TestACopyFollowsAndProvesEveryBalance(t *testing.T) {
	dir := t.TempDir()
	r, err := repo.Open(dir, &repo.Options{Create: true})
	check(t, err)
	defer r.Close()
	first := ledger{r}
	check(t, first.fund(t.Context(), accounts, opening))
	clone, err := repo.Clone(t.Context(), dir, t.TempDir(), repo.CloneOptions{})
	check(t, err)
	defer clone.Close()
	second := ledger{clone}

	ctx, stop := context.WithCancelCause(t.Context())
	ended := make(chan error)
	go func() {
		err := second.follow(ctx, dir)
		stop(err)
		ended <- err
	}()
	check(t, trade(ctx, first, 20))
	head, err := first.Resolve(ctx, branch)
	check(t, err)
	check(t, second.await(ctx, head.ID))
	stop(nil)
	check(t, <-ended)

	want, err := first.balances(t.Context(), branch)
	check(t, err)
	client, proved := lightClient{trusted: head.ID}, map[string]int{}
	for _, account := range accounts {
		proof, err := second.prove(t.Context(), head.ID, account)
		check(t, err)
		proved[account], err = client.balance(t.Context(), account, proof)
		check(t, err)
	}
	if !maps.Equal(proved, want) {
		t.Errorf("the client has %v, and the ledger %v", proved, want)
	}

	absence, err := second.prove(t.Context(), head.ID, "gnu")
	check(t, err)
	if _, err := client.balance(t.Context(), "gnu", absence); !errors.Is(err, errNoAccount) {
		t.Errorf("an unknown account gives %v", err)
	}
	old, err := second.prove(t.Context(), head.Parents[0], "owl")
	check(t, err)
	if _, err := client.balance(t.Context(), "owl", old); !errors.Is(err, repo.ErrBadProof) {
		t.Errorf("an old proof gives %v", err)
	}
}
