package record

import (
	"sync"

	"github.com/klauspost/compress/zstd"
)

// An Effort says how hard a block is compressed.
type Effort uint8

// The efforts. Each step saves some percent, and takes several times as long.
const (
	Usual Effort = iota
	Best
	Quick
)

var blockLevels = [...]zstd.EncoderLevel{Quick: zstd.SpeedFastest, Usual: zstd.SpeedBetterCompression, Best: zstd.SpeedBestCompression}

var blockEncoders [len(blockLevels)]sync.Pool

// CompressBlock appends to buf one zstd frame with the bytes of many records.
func CompressBlock(buf, plain []byte, effort Effort) ([]byte, error) {
	enc, _ := blockEncoders[effort].Get().(*zstd.Encoder)
	if enc == nil {
		var err error
		enc, err = zstd.NewWriter(nil,
			zstd.WithEncoderLevel(blockLevels[effort]), zstd.WithEncoderConcurrency(1), zstd.WithEncoderCRC(false),
			zstd.WithSingleSegment(true), zstd.WithWindowSize(1<<20), zstd.WithZeroFrames(true),
		)
		if err != nil {
			return nil, err
		}
	}
	defer blockEncoders[effort].Put(enc)
	return enc.EncodeAll(plain, buf), nil
}

// DecompressBlock returns what CompressBlock was given. It has the bounds of [Record.Payload].
func DecompressBlock(frame []byte) ([]byte, bool) {
	plain, err := (&Record{Codec: Zstd, Data: frame}).Payload(nil)
	return plain, err == nil
}
