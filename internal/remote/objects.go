// Package remote keeps table files in an object store, and reads them from there.
//
// A remote holds table files, each named by the hash of its bytes, and a
// manifest that lists them. Tables are only ever added, and the manifest is
// replaced by conditional write. Nothing is ever listed or deleted.
package remote

import (
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"

	"github.com/zeebo/blake3"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/format/manifest"
)

// Objects is an object store. Its contract is that of store.Remote.
type Objects interface {
	Read(ctx context.Context, name string, offset, length int64) (data []byte, version string, err error)
	Write(ctx context.Context, name string, data *io.SectionReader, replaces string) error
}

const (
	// ManifestName differs from a store's, so that no push can overwrite that.
	ManifestName = "gcgen-remote"

	probeName = "gcgen-probe"

	// resumeSize is the size from which it pays to ask whether a table is there.
	resumeSize = 1 << 20
)

// ErrMoved means that someone else has replaced the manifest since it was read.
var ErrMoved = errors.New("the remote has changed meanwhile")

// Normalize returns a URL that means the same from any folder, and is safe to
// store and to show.
func Normalize(url string) (string, error) {
	switch scheme, rest, isURL := strings.Cut(url, "://"); {
	case url == "":
		return "", errors.New("the URL of the remote is empty")
	case !isURL:
		return filepath.Abs(url)
	case scheme == "file":
		return filepath.Abs(filepath.FromSlash(rest))
	case strings.ContainsAny(rest, "@?"):
		return "", errors.New("the URL of a remote must not hold @ or ?: credentials belong in the environment")
	default:
		return strings.TrimRight(url, "/"), nil
	}
}

func section(data []byte) *io.SectionReader {
	return io.NewSectionReader(bytes.NewReader(data), 0, int64(len(data)))
}

// ReadManifest returns the manifest and its version. A remote without one has an
// empty manifest and version.
func ReadManifest(ctx context.Context, objects Objects) (*manifest.Manifest, string, error) {
	data, version, err := objects.Read(ctx, ManifestName, 0, -1)
	if errors.Is(err, fs.ErrNotExist) {
		return &manifest.Manifest{}, "", nil
	} else if err != nil {
		return nil, "", err
	} else if version == "" {
		return nil, "", errors.New("the remote gives its objects no versions")
	}
	m, err := manifest.Decode(data)
	if err != nil {
		return nil, "", fmt.Errorf("on the remote, %w", err)
	}
	return m, version, nil
}

// CheckConditions fails if the remote carries out a write whose condition does
// not hold. On such a one, a push could undo another's.
func CheckConditions(ctx context.Context, objects Objects) error {
	write := func(replaces string) error {
		return objects.Write(ctx, probeName, section([]byte("gcgen tests conditional writes on this object\n")), replaces)
	}
	err := write("")
	if err == nil { // It may have been the first.
		err = write("")
	}
	if errors.Is(err, fs.ErrExist) {
		err = write(`"00000000000000000000000000000000"`)
	}
	if err == nil {
		return errors.New("the remote ignores conditional writes, so a push could undo another: use a server that honours If-Match and If-None-Match")
	} else if errors.Is(err, fs.ErrExist) {
		return nil
	}
	return err
}

// Publish replaces the manifest of that version by m, which adds some tables.
func Publish(ctx context.Context, objects Objects, m *manifest.Manifest, added []manifest.Table, version string) error {
	err := objects.Write(ctx, ManifestName, section(m.Encode()), version)
	if err == nil || ctx.Err() != nil {
		return err
	}
	// The write may have been carried out, and only its reply lost.
	if now, _, readErr := ReadManifest(ctx, objects); readErr == nil {
		if now.Roots == m.Roots || now.Generation > m.Generation && len(added) > 0 && Includes(now.Remote, added) {
			return nil
		}
	}
	if errors.Is(err, fs.ErrExist) {
		return ErrMoved
	}
	return err
}

// Includes reports whether all has each table of some.
func Includes(all, some []manifest.Table) bool {
	names := map[string]bool{}
	for _, t := range all {
		names[t.Name] = true
	}
	return !slices.ContainsFunc(some, func(t manifest.Table) bool { return !names[t.Name] })
}

// Upload stores a table file whose index begins at that offset, unless an earlier
// try has. It reports whether it sent the file.
func Upload(ctx context.Context, objects Objects, file *io.SectionReader, index int64) (listed manifest.Table, sent bool, err error) {
	hash := blake3.New()
	if _, err := io.Copy(hash, io.NewSectionReader(file, 0, file.Size())); err != nil {
		return listed, false, err
	}
	listed = manifest.Table{Name: hex.EncodeToString(hash.Sum(nil)[:16]) + manifest.TableSuffix, Size: file.Size(), Index: index}
	if listed.Size >= resumeSize {
		if last, _, err := objects.Read(ctx, listed.Name, listed.Size-1, 1); err == nil && len(last) == 1 {
			return listed, false, nil
		}
	}
	if err = objects.Write(ctx, listed.Name, file, ""); errors.Is(err, fs.ErrExist) {
		err = nil
	}
	return listed, true, err
}

// readRange reads part of a table that a manifest lists.
func readRange(ctx context.Context, objects Objects, url, name string, offset, length int64) ([]byte, error) {
	data, _, err := objects.Read(ctx, name, offset, length)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("remote %s is out of reach, or %w: it lacks table file %s", url, chunks.ErrDamaged, name)
	} else if err == nil && int64(len(data)) != length {
		return nil, fmt.Errorf("remote %s is %w: it gave %d bytes of table file %s, not %d", url, chunks.ErrDamaged, len(data), name, length)
	}
	return data, err
}
