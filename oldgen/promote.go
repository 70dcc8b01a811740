package oldgen

import (
	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/internal/format/manifest"
	"github.com/gcgen/gcgen/internal/tableset"
	"github.com/gcgen/gcgen/internal/vfs"
	"github.com/gcgen/gcgen/internal/view"
)

// Adopt gives the table file at path a second name in folder, which promotes it
// without a copy. It fails on a file system that has no hard links.
func Adopt(folder tableset.Folder, path string, size int64) (manifest.Table, error) {
	adopted := manifest.Table{Name: vfs.UniqueName() + manifest.TableSuffix, Size: size}
	return adopted, folder.FS.Link(path, folder.Path(adopted.Name))
}

// A Promotion brings live chunks from newgen to new files of oldgen. It must be
// discarded. Not for users.
type Promotion struct {
	*view.Copier
	folder  tableset.Folder
	adopted []manifest.Table
}

// NewPromotion returns a Promotion from a view to folder. hasBase reports whether oldgen
// will have a whole record of a chunk, dead or live. Not for users.
func NewPromotion(from *view.View, folder tableset.Folder, hasBase func(chunks.Address) (bool, error), options view.CopyOptions) *Promotion {
	return &Promotion{Copier: view.NewCopier(from, folder, hasBase, options), folder: folder}
}

// Adopt promotes the whole file at path without a copy, and reports whether it could.
func (p *Promotion) Adopt(path string, size int64) bool {
	t, err := Adopt(p.folder, path, size)
	if err == nil {
		p.adopted = append(p.adopted, t)
	}
	return err == nil
}

// Finish makes the promotion durable, and lists the files adopted and written.
func (p *Promotion) Finish() (adopted, written []manifest.Table, err error) {
	if written, err = p.Files(); err == nil && len(written) == 0 && len(p.adopted) > 0 {
		err = p.folder.Sync()
	}
	return p.adopted, written, err
}

// Keep must be called before a manifest that lists the files may have been published.
func (p *Promotion) Keep() {
	p.Copier.Keep()
	p.adopted = nil
}

// Discard removes the files, unless they have been kept.
func (p *Promotion) Discard() {
	p.Copier.Discard()
	for _, t := range p.adopted {
		_ = p.folder.FS.Remove(p.folder.Path(t.Name)) // If it stays, it is debris.
	}
	p.adopted = nil
}
