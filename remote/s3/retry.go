package s3

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"net"
	"net/http"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/smithy-go"
	smithyhttp "github.com/aws/smithy-go/transport/http"
)

var errIgnoresRanges = errors.New("the server ignores ranges")

// An operation is a kind of request.
type operation uint8

const (
	read operation = iota
	list
	create
	replace
	remove
)

func (o operation) String() string { return [...]string{"read", "list", "write", "write", "delete"}[o] }

// errNoCredentials does not say why: the SDK's reason can quote what a credential helper printed.
var errNoCredentials = errors.New("there are no valid AWS credentials: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE and log in")

// retry makes a request until it succeeds, fails for good, or has used up its
// attempts. Every request is safe to repeat: a write that did arrive fails its
// condition the second time, and the caller then looks.
func (b *bucket) retry(ctx context.Context, verb operation, name string, request func(context.Context, *attempt) error) error {
	credentials, err := b.retrieve(ctx, verb)
	if err != nil {
		return err
	}
	for n := 1; ; n++ {
		a := &attempt{bucket: b, anonymous: !credentials.HasKeys()}
		err := a.run(ctx, request)
		if err == nil {
			return nil
		} else if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		again, cause := classify(err, verb, credentials)
		if a.anonymous && errors.Is(cause, fs.ErrPermission) {
			b.anonymous.Store(false)
			cause = fmt.Errorf("%w to the public, and %w", fs.ErrPermission, errNoCredentials)
		}
		if again && n == b.limits.Attempts {
			again, cause = false, fmt.Errorf("%w, %d times", cause, n)
		}
		if !again {
			return fmt.Errorf("%s s3://%s/%s: %w", verb, b.name, *b.key(name), cause)
		}
		wait := b.limits.Backoff << min(n-1, 8)
		select {
		case <-time.After(wait/2 + rand.N(wait)):
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

// retrieve returns no keys for a request that is to be made as the public.
func (b *bucket) retrieve(ctx context.Context, verb operation) (aws.Credentials, error) {
	reading := verb == read || verb == list
	if b.credentials != nil && (!reading || !b.anonymous.Load()) { // To look for them again would be slow.
		if credentials, err := b.credentials.Retrieve(ctx); err == nil {
			b.anonymous.Store(false)
			return credentials, nil
		} else if ctx.Err() != nil {
			return aws.Credentials{}, context.Cause(ctx)
		}
	}
	if b.anonymous.Store(true); !reading {
		return aws.Credentials{}, errNoCredentials
	}
	return aws.Credentials{}, nil
}

// classify says whether a failure may pass, and gives it as an error that holds
// no credential. It wraps nothing of the SDK's, whose errors hold the request.
func classify(err error, verb operation, credentials aws.Credentials) (again bool, cause error) {
	var status int
	if response, ok := errors.AsType[*smithyhttp.ResponseError](err); ok && response.Response != nil && response.Response.Response != nil {
		status = response.HTTPStatusCode()
	}
	code, text := "", err.Error()
	if api, ok := errors.AsType[smithy.APIError](err); ok {
		code, text = api.ErrorCode(), strings.TrimSpace(fmt.Sprintf("the server answers %d %s %.200s", status, api.ErrorCode(), api.ErrorMessage()))
	} else if network, ok := errors.AsType[*net.OpError](err); ok {
		text = network.Error()
	}
	for _, secret := range []string{credentials.SecretAccessKey, credentials.SessionToken, credentials.AccessKeyID} {
		if secret != "" {
			text = strings.ReplaceAll(text, secret, "***")
		}
	}
	switch missing := status == http.StatusNotFound && code == "NoSuchKey"; {
	case status == http.StatusPreconditionFailed, missing && verb == replace:
		return false, fs.ErrExist // If-Match on a missing object gives 404.
	case missing && (verb == read || verb == remove):
		return false, fs.ErrNotExist
	case status == http.StatusNotFound:
		return code != "NoSuchBucket", errors.New(text) // A proxy has lost its way.
	case code == "RequestTimeTooSkewed":
		return false, fmt.Errorf("the clock of this machine, which reads %s, is too far from the server's: set it right", time.Now().UTC().Format(time.RFC3339))
	case status == http.StatusUnauthorized, status == http.StatusForbidden:
		return false, fmt.Errorf("%w: %s; check the AWS credentials and what they may do", fs.ErrPermission, text)
	case status == http.StatusMovedPermanently:
		return false, errors.New("the bucket is in another region: set AWS_REGION")
	case status == http.StatusNotImplemented, errors.Is(err, errIgnoresRanges):
		return false, errors.New(text)
	}
	// 409 is a conditional write that met another, and is to be tried again.
	passing := status < 300 || status >= 500 || status == http.StatusConflict || status == http.StatusTooManyRequests || status == http.StatusRequestTimeout
	return passing || code == "RequestTimeout" || code == "BadDigest" || code == "IncompleteBody", errors.New(text)
}
