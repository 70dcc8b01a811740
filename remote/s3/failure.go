package s3

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/http"
	"regexp"
	"strings"
	"sync"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/aws/smithy-go"
	smithyhttp "github.com/aws/smithy-go/transport/http"

	"github.com/gcgen/gcgen/internal/retry"
)

// A failure is what is known of an attempt that failed.
type failure struct {
	err    error       // It may hold the request and its credentials, so nothing wraps it.
	status int         // 0 if there was no reply
	header http.Header // of the reply
	code   string      // the server's name for the error
	text   string      // safe to show
}

func newFailure(err error, credentials aws.Credentials) failure {
	f := failure{err: err, text: err.Error()}
	secrets := []string{credentials.SecretAccessKey, credentials.SessionToken, credentials.AccessKeyID}
	if reply := replyIn(err); reply != nil { //nolint:bodyclose // The SDK has closed it.
		f.status = reply.StatusCode
		f.header = reply.Header
		if reply.Request != nil {
			// A directory bucket gives out a token of its own.
			secrets = append(secrets, reply.Request.Header.Get("X-Amz-S3session-Token"))
		}
	}
	if api, ok := errors.AsType[smithy.APIError](err); ok {
		f.code = api.ErrorCode()
		// The message is cut only after that, or part of a secret could be left.
		message := withoutSecrets(api.ErrorMessage(), secrets)
		f.text = strings.TrimSpace(fmt.Sprintf("the server answers %d %s %.200s", f.status, f.code, message))
	} else if f.status >= http.StatusMultipleChoices {
		// A proxy answers with a web page, and it is of no interest why that is not XML.
		f.text = strings.TrimSpace(fmt.Sprintf("the server answers %d %s", f.status, http.StatusText(f.status)))
	} else if network, ok := errors.AsType[*net.OpError](err); ok {
		f.text = network.Error()
	}
	f.text = withoutSecrets(f.text, secrets)
	return f
}

func replyIn(err error) *http.Response {
	failed, ok := errors.AsType[*smithyhttp.ResponseError](err)
	if !ok || failed.Response == nil {
		return nil
	}
	return failed.Response.Response
}

func withoutSecrets(text string, secrets []string) string {
	for _, secret := range secrets {
		if secret != "" {
			text = strings.ReplaceAll(text, secret, "***")
		}
	}
	return text
}

// regionName is strict, because a region becomes part of a host name. It is compiled when
// needed, since a counted repeat would delay the start of every program.
var regionName = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`^[A-Za-z0-9-]{1,63}$`)
})

// bucketRegion returns the region that the server names in a redirect, or in refusing a
// signature that was made for another region. Otherwise it returns "".
func (f failure) bucketRegion() string {
	misdirected := f.isRedirect() || f.code == "AuthorizationHeaderMalformed" || f.code == "IllegalLocationConstraintException"
	region := f.header.Get("X-Amz-Bucket-Region")
	if !misdirected || !regionName().MatchString(region) {
		return ""
	}
	return region
}

func (f failure) isRedirect() bool {
	return f.status == http.StatusMovedPermanently || f.status == http.StatusFound || f.status == http.StatusTemporaryRedirect
}

// isMissingObject reports whether a 404 is about the object. No other request can mean that.
func (f failure) isMissingObject(verb operation) bool {
	needsObject := verb == read || verb == replace || verb == remove
	return needsObject && f.status == http.StatusNotFound && f.code == "NoSuchKey"
}

// mayPass reports whether another attempt could succeed.
func (f failure) mayPass(verb operation) bool {
	if errors.Is(f.err, errIgnoresRanges) {
		return false
	}
	switch f.status {
	case http.StatusNotFound:
		// Any other 404 is from a proxy that has lost its way.
		return !f.isMissingObject(verb) && f.code != "NoSuchBucket"
	case http.StatusConflict: // A conditional write met another.
		return true
	}
	badUpload := f.code == "RequestTimeout" || f.code == "BadDigest" || f.code == "IncompleteBody"
	return badUpload || retry.MayPass(f.status)
}

// explain returns the failure as an error that says what to do, and holds no credential.
func (f failure) explain(r request) error {
	switch {
	case f.status == http.StatusPreconditionFailed:
		return fs.ErrExist
	case f.isMissingObject(r.verb) && r.verb == replace:
		return fs.ErrExist // If-Match on a missing object gives 404.
	case f.isMissingObject(r.verb):
		return fs.ErrNotExist

	// These come with status 403, but are no fault of the credentials.
	case f.code == "RequestTimeTooSkewed":
		return fmt.Errorf("the clock of this machine, which reads %s, is too far from the server's: set it right", time.Now().UTC().Format(time.RFC3339))
	case f.code == "InvalidObjectState":
		return fmt.Errorf("the object is archived in %s: restore it, and keep lifecycle rules from archiving the objects of a remote", f.storageClass())
	case f.code == "SecondLevelDomainForbidden", f.code == "PathStyleDomainForbidden":
		return fmt.Errorf("the server wants the bucket in its host name: set %s=virtual", addressingVariable)

	case f.status == http.StatusUnauthorized, f.status == http.StatusForbidden:
		return fmt.Errorf("%w: %s; check the AWS credentials and what they may do", fs.ErrPermission, f.text)
	case f.status == http.StatusRequestEntityTooLarge, f.code == "EntityTooLarge":
		return fmt.Errorf("an upload of %d bytes is more than the server or a proxy before it takes: raise its limit on the size of a request", r.size)
	case f.bucketRegion() != "":
		return fmt.Errorf("the bucket is in the region %s: set AWS_REGION to that, and any AWS_ENDPOINT_URL to that region's", f.bucketRegion())
	case f.status == http.StatusMovedPermanently:
		return errors.New("the bucket is in another region or at another address: set AWS_REGION, or correct AWS_ENDPOINT_URL")
	}
	return errors.New(f.text)
}

// storageClass names where an archived object is, as far as the server says.
func (f failure) storageClass() string {
	var class string
	if state, ok := errors.AsType[*types.InvalidObjectState](f.err); ok {
		class = strings.TrimSpace(fmt.Sprintf("%.40s %.40s", state.StorageClass, state.AccessTier))
	}
	return "the storage class " + cmp.Or(class, "that the bucket uses for archives")
}
