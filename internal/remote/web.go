package remote

import (
	"context"
	"errors"
	"regexp"
	"strings"

	"github.com/gcgen/gcgen/internal/format/manifest"
	"github.com/gcgen/gcgen/internal/web"
)

// mistypedLogin matches a URL with credentials that has lost a colon or a slash, or whose parts are
// out of order. It is given what comes before any "://". A drive has only one letter.
var mistypedLogin = regexp.MustCompile(`^[^/\\]{2,}:.*@|^(?i:https?)(:|//).*[@?]`)

// checkQuotable fails for a malformed URL, in which credentials could hide. Other errors may quote
// a place that has passed.
func checkQuotable(place string) error {
	head, rest, _ := strings.Cut(place, "://")
	if web.Handles(place) {
		_, err := web.ParseURL(place)
		return err
	}
	fileWithLogin := head == "file" && strings.Contains(strings.Split(rest, "/")[0], "@")
	isFilePath := strings.HasPrefix(head, "file:/")
	suspect := fileWithLogin || mistypedLogin.MatchString(head) && !isFilePath
	if suspect && !IsRemote(place) {
		return errors.New("the URL of the remote is malformed, and seems to hold credentials, which no URL may: write ./ before it if a folder is meant")
	}
	return nil
}

// readTable reads part of a table file. A web server may send all of it, and is held to its size.
func readTable(ctx context.Context, objects Objects, l manifest.Table, offset, length int64) ([]byte, error) {
	dialled, traffic := uncounted(objects)
	if site, ok := dialled.(*web.Remote); ok {
		data, err := site.ReadPart(ctx, l.Name, l.Size, offset, length)
		traffic.count(len(data), 0)
		return data, err
	}
	data, _, err := objects.Read(ctx, l.Name, offset, length)
	return data, err
}

// RefuseReadOnly fails if the remote is of a kind that nobody can change. A call that is meant to
// change it asks first, so that it fails at once, and also if it would find nothing to do.
func (c *Client) RefuseReadOnly(ctx context.Context) error {
	objects, err := c.Objects(ctx)
	dialled, _ := uncounted(objects)
	if site, ok := dialled.(*web.Remote); ok {
		return site.ReadOnly()
	}
	return err
}
