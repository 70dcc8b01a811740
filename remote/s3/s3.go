// Package s3 makes a prefix in an S3 bucket a remote. It is the only package of
// gcgen that links a cloud SDK. To use it, set [store.Options.Dial] to [Dial].
//
// Credentials, region and profile come from the usual AWS variables and files,
// and another server from AWS_ENDPOINT_URL or AWS_ENDPOINT_URL_S3. The server must
// honour If-Match and If-None-Match on PutObject. The caller needs s3:GetObject, and
// s3:ListBucket, without which S3 does not admit that an object is missing. To push it
// needs s3:PutObject, and to collect s3:DeleteObject too. Without credentials, it reads
// as the public.
//
// A remote is safe for concurrent use.
package s3

import (
	"cmp"
	"context"
	"crypto/md5" //nolint:gosec // S3 checks uploads by it; nothing is trusted for it.
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path"
	"strings"
	"sync/atomic"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/smithy-go/logging"

	"github.com/gcgen/gcgen/store"
)

// A Dialer opens remotes with other limits than those of [Dial].
type Dialer struct {
	// Attempts is how often a request is made before its failure is final. The
	// default is 6.
	Attempts int

	// Timeout is how long no byte may move before an attempt is given up. An upload
	// gets up to 16 times more, for what may wait in buffers. The default is 20 seconds.
	Timeout time.Duration

	// Backoff is about the wait after the first failure, and doubles after each.
	// The default is 200 milliseconds.
	Backoff time.Duration
}

// Dial opens the remote at a URL of the form s3://bucket/prefix. It makes no request.
func Dial(ctx context.Context, url string) (store.Remote, error) { return Dialer{}.Dial(ctx, url) }

// Dial is as the function [Dial].
func (d Dialer) Dial(ctx context.Context, url string) (store.Remote, error) {
	rest, ok := strings.CutPrefix(url, "s3://")
	name, prefix, _ := strings.Cut(rest, "/")
	if !ok || name == "" || strings.ContainsAny(rest, "@?") {
		return nil, errors.New("the URL of a remote must be a path, or of the form s3://bucket/prefix")
	} else if d.Attempts < 0 || d.Timeout < 0 || d.Backoff < 0 {
		return nil, errors.New("the limits of a Dialer must not be negative")
	}
	d = Dialer{Attempts: cmp.Or(d.Attempts, 6), Timeout: cmp.Or(d.Timeout, 20*time.Second), Backoff: cmp.Or(d.Backoff, 200*time.Millisecond)}
	settings, err := config.LoadDefaultConfig(ctx, config.WithDefaultRegion("us-east-1"), config.WithLogger(logging.Nop{}))
	if err != nil {
		return nil, fmt.Errorf("the AWS settings: %w", err)
	}
	b := &bucket{limits: d, name: name, prefix: prefix, credentials: settings.Credentials}
	b.client = s3.NewFromConfig(settings, func(o *s3.Options) {
		o.Retryer = aws.NopRetryer{} // Its retries would leave out a body that breaks off.
		// Other servers mostly have no host name for each bucket, and many know
		// no checksum but MD5.
		o.UsePathStyle = o.BaseEndpoint != nil
		o.RequestChecksumCalculation = aws.RequestChecksumCalculationWhenRequired
		o.ResponseChecksumValidation = aws.ResponseChecksumValidationWhenRequired
	})
	return b, nil
}

var _ store.CollectableRemote = (*bucket)(nil)

type bucket struct {
	client       *s3.Client
	credentials  aws.CredentialsProvider
	limits       Dialer
	name, prefix string

	anonymous atomic.Bool  // no credentials were found
	moved     atomic.Int64 // when any request last moved a byte, in nanoseconds since start
}

func (b *bucket) key(name string) *string {
	return aws.String(strings.TrimPrefix(path.Join(b.prefix, name), "/"))
}

// maxWholeObject bounds what is read of an object whose size is not known.
const maxWholeObject = 256 << 20

func (b *bucket) Read(ctx context.Context, name string, offset, length int64) (data []byte, version string, err error) {
	input, limit := &s3.GetObjectInput{Bucket: &b.name, Key: b.key(name)}, int64(maxWholeObject)
	if length >= 0 {
		input.Range, limit = aws.String(fmt.Sprintf("bytes=%d-%d", offset, offset+max(length, 1)-1)), length
	}
	err = b.retry(ctx, read, name, func(ctx context.Context, a *attempt) error {
		out, err := b.client.GetObject(ctx, input, a.sign)
		if err != nil {
			return err
		}
		defer out.Body.Close()
		if offset > 0 && out.ContentRange == nil {
			return errIgnoresRanges
		}
		version = aws.ToString(out.ETag)
		data, err = io.ReadAll(io.LimitReader(download{out.Body, a}, limit))
		return err
	})
	return data, version, err
}

func (b *bucket) Write(ctx context.Context, name string, data *io.SectionReader, replaces string) error {
	hash := md5.New() //nolint:gosec // See the import.
	if _, err := io.Copy(hash, io.NewSectionReader(data, 0, data.Size())); err != nil {
		return err
	}
	input := s3.PutObjectInput{
		Bucket: &b.name, Key: b.key(name), ContentLength: aws.Int64(data.Size()),
		ContentMD5: aws.String(base64.StdEncoding.EncodeToString(hash.Sum(nil))), IfNoneMatch: aws.String("*"),
	}
	if replaces != "" {
		input.IfMatch, input.IfNoneMatch = &replaces, nil
	}
	verb := create
	if replaces != "" {
		verb = replace
	}
	return b.retry(ctx, verb, name, func(ctx context.Context, a *attempt) error {
		put := input
		put.Body = upload{io.NewSectionReader(data, 0, data.Size()), a}
		_, err := b.client.PutObject(ctx, &put)
		return err
	})
}

func (b *bucket) List(ctx context.Context, found func(name string, size int64)) error {
	prefix := strings.TrimSuffix(*b.key("x"), "x")
	input := s3.ListObjectsV2Input{Bucket: &b.name, Prefix: &prefix, Delimiter: aws.String("/")}
	for more := true; more; {
		var page *s3.ListObjectsV2Output
		err := b.retry(ctx, list, "", func(ctx context.Context, a *attempt) (err error) {
			page, err = b.client.ListObjectsV2(ctx, &input, a.sign)
			return err
		})
		if err != nil {
			return err
		}
		for _, object := range page.Contents {
			if name, ok := strings.CutPrefix(aws.ToString(object.Key), prefix); ok && !strings.Contains(name, "/") {
				found(name, aws.ToInt64(object.Size))
			}
		}
		next := aws.ToString(page.NextContinuationToken)
		if more = aws.ToBool(page.IsTruncated); more && (next == "" || next == aws.ToString(input.ContinuationToken)) {
			return fmt.Errorf("list s3://%s/%s: the server cuts the listing short", b.name, prefix)
		}
		input.ContinuationToken = &next
	}
	return nil
}

func (b *bucket) Delete(ctx context.Context, name string) error {
	err := b.retry(ctx, remove, name, func(ctx context.Context, _ *attempt) error {
		_, err := b.client.DeleteObject(ctx, &s3.DeleteObjectInput{Bucket: &b.name, Key: b.key(name)})
		return err
	})
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}
