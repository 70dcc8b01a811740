package manifest

import (
	"time"

	"github.com/gcgen/gcgen/chunks"
)

// An Attachment says which remote a lazy or offloaded store reads from.
type Attachment struct {
	RemoteURL string `json:"remote_url,omitempty"`
	Lazy      bool   `json:"lazy,omitempty"` // pulls from there leave the data there too

	// RemoteGeneration is that of the remote's manifest from which the files were listed.
	RemoteGeneration uint64 `json:"remote_generation,omitempty"`

	// RemoteCollected says that the remote may lack chunks that the store refers to.
	RemoteCollected bool `json:"remote_collected,omitempty"`

	// RemoteNext is where the user says that the remote is now. It has not been checked.
	RemoteNext string `json:"remote_next,omitempty"`

	// PinID begins the names of the store's pins, and PinnedAt is where it last set one.
	PinID    string `json:"pin_id,omitempty"`
	PinnedAt string `json:"pinned_at,omitempty"`
}

// RemoteState is what only a remote's own manifest has.
type RemoteState struct {
	// Writes has a unique id for each of the last few manifests, this one last.
	Writes []string `json:"writes,omitempty"`

	// A new file has the epoch in its name, and can be listed only during that epoch.
	Epoch      uint32    `json:"epoch,omitempty"`
	EpochBegan time.Time `json:"epoch_began,omitzero"`

	// Retired has the files that were listed past their epoch and are no longer. Any other
	// file that is not listed was retired by the end of its epoch.
	Retired []Retired `json:"retired,omitempty"`

	Pins []Pin `json:"pins,omitempty"`

	// Format1Unpinned lets the files of format 1 be collected as others are.
	Format1Unpinned bool `json:"format1_unpinned,omitempty"`
}

// A Retired file waits to be deleted.
type Retired struct {
	Name  string    `json:"name"`
	Since time.Time `json:"since,omitzero"` // when a collection first saw it
}

// A Pin keeps all that its root leads to.
type Pin struct {
	Name  string         `json:"name"`
	Store string         `json:"store"` // for people: whose it is
	Root  chunks.Address `json:"root"`
}
