//go:build unix

package main

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"
)

// A keyValues is a contender that holds one ordered map.
type keyValues interface {
	// put writes so many entries in one durable transaction, and with commit makes a version of it.
	put(n int, commit bool, entry func(i int) (key, value []byte)) error
	// get reads so many keys in one view.
	get(n int, key func() []byte) error
	// scan reads all entries, and counts them.
	scan() (int, error)
	close() error
}

func accountKey(n int) []byte { return binary.BigEndian.AppendUint64([]byte("account/"), uint64(n)) }

// account returns an entry with a value of about 100 bytes of JSON.
func account(n, deposit int) (key, value []byte) {
	random := rand.New(rand.NewPCG(uint64(n), 1))
	owner, balance := random.Uint64(), random.IntN(1e6)+deposit
	opened := fmt.Sprintf("20%02d-%02d-%02d", random.IntN(26), 1+random.IntN(12), 1+random.IntN(28))
	return accountKey(n), fmt.Appendf(nil, `{"owner":"%x","balance":%07d,"opened":%q,"branch":%03d,"state":"open"}`, owner, balance, opened, random.IntN(500))
}

// A kvLoad is some operations, which are timed together.
type kvLoad struct {
	name string
	ops  int
	run  func(keyValues) error
}

// together calls fn so many times on each of some goroutines.
func together(goroutines, each int, fn func() error) error {
	var group errgroup.Group
	for range goroutines {
		group.Go(func() (err error) {
			for i := 0; i < each && err == nil; i++ {
				err = fn()
			}
			return err
		})
	}
	return group.Wait()
}

func (b *bench) readLoads(suffix string) []kvLoad {
	gets := func(name string, views, each, among int) kvLoad {
		key := func() []byte { return accountKey(rand.IntN(among) * (b.rows / among)) }
		return kvLoad{name + suffix, views * each, func(kv keyValues) error {
			return together(1, views, func() error { return kv.get(each, key) })
		}}
	}
	return []kvLoad{
		gets("Hot get", 1, 100_000, 1000), gets("A view and one hot get", 20_000, 1, 1000), gets("Random get", 1, 50_000, b.rows),
		{"Scan, for each entry" + suffix, b.rows, func(kv keyValues) error {
			n, err := kv.scan()
			if n != b.rows && err == nil {
				err = fmt.Errorf("a scan gave %d entries", n)
			}
			return err
		}},
	}
}

func (b *bench) puts(name string, writers, transactions, each int, commit bool) kvLoad {
	entry := func(int) (key, value []byte) { return account(rand.IntN(b.rows), 1+rand.IntN(1e6)) }
	return kvLoad{name, writers * transactions * each, func(kv keyValues) error {
		return together(writers, transactions, func() error { return kv.put(each, commit, entry) })
	}}
}

// getsAmongPuts is the hot gets with a writer. Its time includes that of the puts.
func (b *bench) getsAmongPuts() kvLoad {
	const rounds, hot = 100, 1000
	key := func() []byte { return accountKey(rand.IntN(hot) * (b.rows / hot)) }
	put := b.puts("", 1, 1, 1, false)
	return kvLoad{"Hot get, with a put after each 1,000", rounds * hot, func(kv keyValues) error {
		return together(1, rounds, func() error { return errors.Join(kv.get(hot, key), put.run(kv)) })
	}}
}

// A kvPeer is another store that gets the same loads.
type kvPeer struct {
	name string
	keyValues
}

// fill gives a contender its accounts.
func (b *bench) fill(kv keyValues) error {
	for first := 0; first < b.rows; first += b.rows / 10 {
		entry := func(i int) (_, _ []byte) { return account(first+i, 0) }
		if err := kv.put(min(b.rows/10, b.rows-first), false, entry); err != nil {
			return err
		}
	}
	return nil
}

// kvPeers returns bbolt and Pebble, filled. The caller must close them, also after an error.
func (b *bench) kvPeers(dir string) (peers []kvPeer, _ error) {
	if b.alone {
		return nil, nil
	}
	bolt, err := openBolt(filepath.Join(dir, "bbolt"))
	if err != nil {
		return nil, err
	}
	peers = append(peers, kvPeer{"bbolt", bolt})
	lsm, err := openPebble(filepath.Join(dir, "Pebble"))
	if err != nil {
		return peers, err
	}
	peers = append(peers, kvPeer{"Pebble", lsm})
	return peers, errors.Join(b.fill(bolt), b.fill(lsm), lsm.settle(b.ctx, b.rows))
}

// kv gives the same loads to a map of gcgen, a bucket of bbolt, and Pebble.
func (b *bench) kv() (err error) {
	sh := b.shell("")
	ours, err := openOurMap(b.ctx, filepath.Join(sh.dir, us), 0)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, ours.close(), sh.close()) }()
	peers, err := b.kvPeers(sh.dir)
	defer func() {
		for _, peer := range peers {
			err = errors.Join(err, peer.close())
		}
	}()
	if err := errors.Join(err, b.fill(ours), ours.settle()); err != nil {
		return err
	}
	b.add("Size of the map", us, bytes, sizeOf(filepath.Join(sh.dir, us)))
	for _, peer := range peers {
		b.add("Size of the map", peer.name, bytes, sizeOf(filepath.Join(sh.dir, peer.name)))
	}
	race := func(ours keyValues, loads ...kvLoad) error {
		for _, load := range loads {
			turns := []func() error{b.kvTurn(us, ours, load)}
			for _, peer := range peers {
				turns = append(turns, b.kvTurn(peer.name, peer, load))
			}
			if err := b.eachRound(turns...); err != nil {
				return err
			}
		}
		return nil
	}
	if err := race(ours, b.readLoads("")...); err != nil {
		return err
	}
	if err := b.cached(filepath.Join(sh.dir, us), race); err != nil {
		return err
	}
	writes := []kvLoad{
		b.getsAmongPuts(),
		b.puts("Durable put", 1, 1000, 1, false),
		b.puts("Durable put, 16 writers", 16, 100, 1, false),
		b.puts("100 puts a transaction, for each", 1, 50, 100, false),
	}
	if err := race(ours, writes...); err != nil {
		return err
	}
	if err := ours.settle(); err != nil {
		return err
	}
	if err := race(ours, b.puts("Apply of one row, 16 writers", 16, 200, 1, true)); err != nil {
		return err
	}
	return b.putBytes(ours)
}

// cached races the reads that a cache of the whole map changes.
func (b *bench) cached(dir string, race func(keyValues, ...kvLoad) error) error {
	ours, err := openOurMap(b.ctx, dir, int64(b.rows)*256)
	if err != nil {
		return err
	}
	for i := 0; i < 3 && err == nil; i++ {
		_, err = ours.scan()
	}
	return errors.Join(err, race(ours, b.readLoads(", all cached")[2:]...), ours.close())
}

func (b *bench) kvTurn(who string, kv keyValues, l kvLoad) func() error {
	return func() error {
		if !b.wants(l.name) {
			return nil
		}
		start := time.Now()
		err := l.run(kv)
		b.add(l.name, who, seconds, time.Since(start).Seconds()/float64(l.ops))
		return err
	}
}

// putBytes counts what a put writes, in a run that has seals and collections. Only Linux tells.
func (b *bench) putBytes(ours keyValues) error {
	written := func() (n float64) {
		counts, _ := os.ReadFile("/proc/self/io")
		_, rest, _ := strings.Cut(string(counts), "wchar:")
		_, _ = fmt.Sscan(rest, &n)
		return n
	}
	l, before := b.puts("Bytes written for a durable put", 1, b.rows/16, 1, false), written()
	if !b.wants(l.name) {
		return nil
	}
	err := l.run(ours)
	if before > 0 {
		b.add(l.name, us, bytes, (written()-before)/float64(l.ops))
	}
	return err
}
