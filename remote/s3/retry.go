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

// retry makes a request of so many bytes until it succeeds, fails for good, or has
// used up its attempts. Every request is safe to repeat: a write that did arrive
// fails its condition the second time, and the caller then looks.
func (b *bucket) retry(ctx context.Context, verb, name string, size int64, request func(context.Context) error) error {
	credentials, err := b.retrieve(ctx)
	if err != nil {
		return err
	}
	for attempt := 1; ; attempt++ {
		limited, cancel := context.WithTimeout(ctx, b.limits.Timeout*time.Duration(1+max(size, 0)>>20))
		err := request(limited)
		if cancel(); err == nil {
			return nil
		} else if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		again, cause := classify(err, verb, credentials)
		if again && attempt == b.limits.Attempts {
			again, cause = false, fmt.Errorf("%w, %d times", cause, attempt)
		}
		if !again {
			return fmt.Errorf("%s s3://%s/%s: %w", verb, b.name, *b.key(name), cause)
		}
		wait := b.limits.Backoff << min(attempt-1, 8)
		select {
		case <-time.After(wait/2 + rand.N(wait)):
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

// retrieve does not say why there are no credentials: the SDK's reason can quote
// what a credential helper printed.
func (b *bucket) retrieve(ctx context.Context) (aws.Credentials, error) {
	if b.credentials != nil {
		if credentials, err := b.credentials.Retrieve(ctx); err == nil {
			return credentials, nil
		} else if ctx.Err() != nil {
			return aws.Credentials{}, context.Cause(ctx)
		}
	}
	return aws.Credentials{}, errors.New("there are no valid AWS credentials: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE and log in")
}

// classify says whether a failure may pass, and gives it as an error that holds
// no credential. It wraps nothing of the SDK's, whose errors hold the request.
func classify(err error, verb string, credentials aws.Credentials) (again bool, cause error) {
	var status int
	if response, ok := errors.AsType[*smithyhttp.ResponseError](err); ok && response.Response != nil && response.Response.Response != nil {
		status = response.HTTPStatusCode()
	}
	code, text := "", err.Error()
	if api, ok := errors.AsType[smithy.APIError](err); ok {
		code, text = api.ErrorCode(), strings.TrimSpace(fmt.Sprintf("the server answers %d %s %.200s", status, api.ErrorCode(), api.ErrorMessage()))
	} else if network, ok := errors.AsType[*net.OpError](err); ok {
		text = network.Error()
	} else if errors.Is(err, context.DeadlineExceeded) {
		text = "the request timed out"
	}
	for _, secret := range []string{credentials.SecretAccessKey, credentials.SessionToken, credentials.AccessKeyID} {
		if secret != "" {
			text = strings.ReplaceAll(text, secret, "***")
		}
	}
	switch missing := status == http.StatusNotFound && code != "NoSuchBucket"; {
	case status == http.StatusPreconditionFailed, missing && verb == "write":
		return false, fs.ErrExist // If-Match on a missing object gives 404.
	case missing:
		return false, fs.ErrNotExist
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
