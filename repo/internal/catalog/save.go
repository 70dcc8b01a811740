package catalog

import (
	"context"

	"github.com/gcgen/gcgen/chunks"
	"github.com/gcgen/gcgen/prolly"
)

// ApplyTo makes the changes of c to the catalog at present, which has been validated,
// and returns the result. need is given each chunk of c's own that the result refers
// to, before w is. c stays as it is.
func (c *Catalog) ApplyTo(ctx context.Context, w chunks.ReadWriter, present chunks.Address, need func(chunks.Address) error) (prolly.Map, error) {
	return c.write(prolly.NewEditor(ctx, w, present), func(m *Map) (prolly.Map, error) {
		var err error
		root := m.Root
		if m.reads.whole {
			err = need(root)
		} else {
			var e prolly.Entry
			e, _, err = prolly.Open(w, present).Get(ctx, []byte(m.name))
			root = e.Link
		}
		if err != nil {
			return prolly.Map{}, err
		}
		edited, err := m.apply(prolly.NewEditor(ctx, w, root), func(e edit) error {
			if e.Link == nil {
				return nil
			}
			return need(*e.Link)
		})
		if err == nil && m.edits != nil {
			c.Hot.noteEdits(root, edited.Address(), m.edits)
		}
		return edited, err
	})
}
