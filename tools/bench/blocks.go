//go:build unix

package main

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/cosmos/iavl"
	iavldb "github.com/cosmos/iavl/db"
	"github.com/dustin/go-humanize"

	"github.com/gcgen/gcgen/repo"
)

// This file commits blocks of writes to hashed keys, as the state store of a chain does. Each
// contender syncs every block, and prunes old versions as it goes.

const writesInBlock, versionsKept = 2000, 20

// A chain is a contender that keeps the last versions of one map.
type chain interface {
	// commit makes a version with so many more entries.
	commit(n int, entry func(i int) (key, value []byte)) error
	close() error
}

type ourChain struct{ *ourMap }

func (b *bench) openOurChain(dir string) (chain, error) {
	ours, err := openOurMap(b.ctx, dir, 0)
	if err != nil {
		return nil, err
	}
	return ourChain{ours}, ours.repo.Configure(b.ctx, func(c *repo.Config) { c.Retention.KeepLast = versionsKept })
}

func (c ourChain) commit(n int, entry func(int) (key, value []byte)) error {
	return c.put(n, true, entry)
}

type iavlChain struct {
	db   iavldb.DB
	tree *iavl.MutableTree
}

func openIAVL(dir string) (chain, error) {
	const cachedNodes = 200_000
	db, err := iavldb.NewDB("state", "goleveldb", dir)
	if err != nil {
		return nil, err
	}
	return iavlChain{db, iavl.NewMutableTree(db, cachedNodes, false, iavl.NewNopLogger(), iavl.SyncOption(true))}, nil
}

func (c iavlChain) commit(n int, entry func(int) (key, value []byte)) error {
	for i := range n {
		if _, err := c.tree.Set(entry(i)); err != nil {
			return err
		}
	}
	_, version, err := c.tree.SaveVersion()
	if err != nil || version <= versionsKept {
		return err
	}
	return c.tree.DeleteVersionsTo(version - versionsKept)
}

func (c iavlChain) close() error { return c.db.Close() }

// blocks races IAVL on the smaller state. On the larger it shows whether gcgen slows as it ages.
func (b *bench) blocks() error {
	turns := []func() error{
		b.blocksTurn(us, b.openOurChain, b.rows/5, 100),
		b.blocksTurn(us, b.openOurChain, b.rows, 300),
	}
	if !b.alone {
		turns = append(turns, b.blocksTurn("IAVL", openIAVL, b.rows/5, 100))
	}
	return b.eachRound(turns...)
}

func (b *bench) blocksTurn(who string, open func(dir string) (chain, error), accounts, blocks int) func() error {
	name := fmt.Sprintf("A block on %s accounts", humanize.Comma(int64(accounts)))
	return func() (err error) {
		if !b.wants(name) {
			return nil
		}
		sh := b.shell("")
		c, err := open(sh.dir)
		if err != nil {
			return err
		}
		defer func() { err = errors.Join(err, c.close(), sh.close()) }()
		random := rand.New(rand.NewPCG(1, 2))
		if err := c.commit(accounts, func(i int) (_, _ []byte) { return hashedAccount(i, random) }); err != nil {
			return err
		}

		var fifths [5]time.Duration
		for n := range blocks {
			start := time.Now()
			err := c.commit(writesInBlock, func(int) (_, _ []byte) { return hashedAccount(random.IntN(accounts), random) })
			if err != nil {
				return err
			}
			fifths[n*5/blocks] += time.Since(start)
		}
		var total time.Duration
		for _, fifth := range fifths {
			total += fifth
		}
		b.addTime(name, who, total/time.Duration(blocks))
		b.addTime(name+", in the first fifth", who, fifths[0]*5/time.Duration(blocks))
		b.addTime(name+", in the last fifth", who, fifths[4]*5/time.Duration(blocks))
		return nil
	}
}
