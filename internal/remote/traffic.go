package remote

import (
	"context"
	"io"
	"sync/atomic"
)

// Traffic counts the requests to remotes, and their bytes. The nil Traffic counts nothing.
type Traffic struct {
	Requests, Received, Sent atomic.Int64
}

func (t *Traffic) count(received int, sent int64) {
	if t != nil {
		t.Requests.Add(1)
		t.Received.Add(int64(received))
		t.Sent.Add(sent)
	}
}

// counted is an object store whose requests are counted. [Client.Objects] returns one.
type counted struct {
	objects Objects
	traffic *Traffic
}

// uncounted returns an object store as it was dialled, and what counts its requests.
func uncounted(objects Objects) (Objects, *Traffic) {
	if c, ok := objects.(counted); ok {
		return c.objects, c.traffic
	}
	return objects, nil
}

func (c counted) Read(ctx context.Context, name string, offset, length int64) ([]byte, string, error) {
	data, version, err := c.objects.Read(ctx, name, offset, length)
	c.traffic.count(len(data), 0)
	return data, version, err
}

func (c counted) Write(ctx context.Context, name string, data *io.SectionReader, replaces string) error {
	c.traffic.count(0, data.Size())
	return c.objects.Write(ctx, name, data, replaces)
}

// SweeperOf returns the part of an object store that lists and deletes, if it has one.
func SweeperOf(objects Objects) (Sweeper, bool) {
	objects, traffic := uncounted(objects)
	sweeper, ok := objects.(Sweeper)
	return countedSweeper{sweeper, traffic}, ok
}

type countedSweeper struct {
	sweeper Sweeper
	traffic *Traffic
}

func (c countedSweeper) List(ctx context.Context, found func(name string, size int64)) error {
	c.traffic.count(0, 0)
	return c.sweeper.List(ctx, found)
}

func (c countedSweeper) Delete(ctx context.Context, name string) error {
	c.traffic.count(0, 0)
	return c.sweeper.Delete(ctx, name)
}
