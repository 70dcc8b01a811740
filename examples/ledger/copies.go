package main

import (
	"context"
	"fmt"
	"strconv"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/repo"
)

// readBalance returns the read that the ledger proves, and that a light client runs again.
func readBalance(account string, value *[]byte) func(*repo.WorkingSet) error {
	return func(ws *repo.WorkingSet) error {
		m, err := ws.Map(balances)
		if err != nil {
			return err
		}
		*value, _, err = m.Get([]byte(account))
		return err
	}
}

// prove returns a proof of an account's balance at a commit, or that there is no such account.
func (l ledger) prove(ctx context.Context, commit chunks.Address, account string) ([]byte, error) {
	return l.Prove(ctx, commit.String(), readBalance(account, new([]byte)))
}

// A lightClient has no store. It trusts the address of one commit, and nobody who hands it a proof.
type lightClient struct{ trusted chunks.Address }

func (c lightClient) balance(ctx context.Context, account string, proof []byte) (int, error) {
	var value []byte
	if err := repo.CheckProof(ctx, c.trusted, proof, readBalance(account, &value)); err != nil {
		return 0, err
	}
	if value == nil {
		return 0, fmt.Errorf("%q %w", account, errNoAccount)
	}
	return strconv.Atoi(string(value))
}

// follow keeps l in step with the ledger in another folder, until ctx ends. It needs no help from
// that ledger's program. If several transfers come during a pull, the next pull brings them all.
func (l ledger) follow(ctx context.Context, dir string) error {
	original, err := repo.Open(dir, &repo.Options{ReadOnly: true})
	if err != nil {
		return err
	}
	defer original.Close()
	for _, err := range original.Watch(ctx, branch) {
		if err == nil {
			_, err = l.Pull(ctx, dir, repo.PullOptions{})
		}
		if err != nil && ctx.Err() == nil {
			return err
		}
	}
	return nil
}

// await returns once the ledger's head is a certain commit.
func (l ledger) await(ctx context.Context, head chunks.Address) error {
	for move, err := range l.Watch(ctx, branch) {
		if err != nil || move.To == head {
			return err
		}
	}
	return nil
}
