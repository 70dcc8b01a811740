package integration

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/johannesboyne/gofakes3"
	"github.com/johannesboyne/gofakes3/backend/s3mem"

	"github.com/gcgen/gcgen/internal/remote"
	"github.com/gcgen/gcgen/internal/testing/sample"
	"github.com/gcgen/gcgen/internal/vfs"
	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/store"
)

const accessKey, secretKey = "GCGENTESTKEY", "gcgen-test-secret"

// s3Server is what the S3 tests talk to, through a proxy of their own.
var s3Server http.Handler

// startS3 sets s3Server. First it cuts the SDK off from every other source of
// settings and credentials, so that no test can reach beyond loopback.
func startS3(weed string) (stop func(), err error) {
	for _, pair := range os.Environ() {
		if name, _, _ := strings.Cut(pair, "="); strings.HasPrefix(name, "AWS_") {
			err = errors.Join(err, os.Unsetenv(name))
		}
	}
	for name, value := range map[string]string{
		"AWS_ACCESS_KEY_ID": accessKey, "AWS_SECRET_ACCESS_KEY": secretKey, "AWS_EC2_METADATA_DISABLED": "true",
		"AWS_CONFIG_FILE": os.DevNull, "AWS_SHARED_CREDENTIALS_FILE": os.DevNull, "AWS_ENDPOINT_URL": "http://127.0.0.1:1",
	} {
		err = errors.Join(err, os.Setenv(name, value))
	}
	if err != nil {
		return nil, err
	} else if weed != "" {
		return startSeaweedFS(weed)
	}
	fake := gofakes3.New(s3mem.New(), gofakes3.WithAutoBucket(true)).Server()
	s3Server = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !strings.Contains(r.Header.Get("Authorization"), "Credential="+accessKey+"/") {
			refuse(w, http.StatusForbidden, "InvalidAccessKeyId", r.Header.Get("Authorization"))
			return
		}
		fake.ServeHTTP(w, r)
	})
	return func() {}, nil
}

func startSeaweedFS(weed string) (stop func(), err error) {
	dir, err := os.MkdirTemp("", "weed")
	if err != nil {
		return nil, err
	}
	var log bytes.Buffer
	cmd := exec.Command(weed, "server", "-s3", "-ip=127.0.0.1", "-ip.bind=127.0.0.1", "-master.telemetry=false", "-master.volumeSizeLimitMB=64", "-dir="+dir)
	cmd.Dir, cmd.Stdout, cmd.Stderr = dir, &log, &log
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	stop = func() { _, _, _ = cmd.Process.Kill(), cmd.Wait(), os.RemoveAll(dir) }
	proxy := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: "127.0.0.1:8333"})
	proxy.ErrorHandler = func(w http.ResponseWriter, _ *http.Request, _ error) { w.WriteHeader(http.StatusBadGateway) }
	s3Server = proxy

	// It makes the bucket at the first write.
	front := httptest.NewServer(proxy)
	defer front.Close()
	if err = os.Setenv("AWS_ENDPOINT_URL_S3", front.URL); err == nil {
		var objects store.Remote
		if objects, err = patientDialer.Dial(ctx, "s3://bucket"); err == nil {
			err = objects.Write(ctx, "ready", io.NewSectionReader(strings.NewReader("yes"), 0, 3), "")
		}
	}
	if err != nil {
		stop()
		return nil, fmt.Errorf("%w\n%s", err, &log)
	}
	return stop, nil
}

func refuse(w http.ResponseWriter, status int, code, message string) {
	w.WriteHeader(status)
	_, _ = fmt.Fprintf(w, "<Error><Code>%s</Code><Message>%s</Message></Error>", code, message)
}

// A fault answers a request in its own way, and reports whether it has.
type fault func(w http.ResponseWriter, r *http.Request) bool

// A bucket is a fresh prefix on the server, behind a proxy that counts and fails.
type bucket struct {
	url string

	mu       sync.Mutex
	fault    fault
	requests int
	bytes    int64 // of the bodies, both ways
}

func newBucket(t testing.TB) *bucket {
	b := &bucket{url: "s3://bucket/" + vfs.UniqueName() + "/store"}
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		b.mu.Lock()
		b.requests++
		fault := b.fault
		b.mu.Unlock()
		if fault == nil || !fault(w, r) {
			reply := serve(r)
			b.mu.Lock()
			b.bytes += max(r.ContentLength, 0) + int64(reply.Body.Len())
			b.mu.Unlock()
			relay(w, reply, reply.Body.Bytes())
		}
	}))
	t.Cleanup(proxy.Close)
	t.Setenv("AWS_ENDPOINT_URL_S3", proxy.URL)
	return b
}

func serve(r *http.Request) *httptest.ResponseRecorder {
	reply := httptest.NewRecorder()
	s3Server.ServeHTTP(reply, r)
	return reply
}

func relay(w http.ResponseWriter, reply *httptest.ResponseRecorder, body []byte) {
	for name, values := range reply.Header() {
		w.Header()[name] = values
	}
	w.WriteHeader(reply.Code)
	_, _ = w.Write(body)
}

// inject sets the fault, and returns the traffic since it was last called.
func (b *bucket) inject(f fault) (requests int, bytes int64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	requests, bytes = b.requests, b.bytes
	b.fault, b.requests, b.bytes = f, 0, 0
	return requests, bytes
}

// nth returns f for the nth request only, counted from 0.
func nth(n int, f fault) fault {
	var mu sync.Mutex
	return func(w http.ResponseWriter, r *http.Request) bool {
		mu.Lock()
		n--
		due := n == -1
		mu.Unlock()
		return due && f(w, r)
	}
}

func answer(status int, code string) fault {
	return func(w http.ResponseWriter, _ *http.Request) bool {
		refuse(w, status, code, "injected")
		return true
	}
}

var passingFaults = map[string]fault{
	"500":      answer(http.StatusInternalServerError, "InternalError"),
	"throttle": answer(http.StatusServiceUnavailable, "SlowDown"),
	"409":      answer(http.StatusConflict, "ConditionalRequestConflict"),
	"timeout": func(_ http.ResponseWriter, r *http.Request) bool {
		_, _ = io.Copy(io.Discard, r.Body)
		<-r.Context().Done()
		return true
	},
	"lost reply": func(_ http.ResponseWriter, r *http.Request) bool {
		serve(r)
		panic(http.ErrAbortHandler)
	},
	"cut body": func(w http.ResponseWriter, r *http.Request) bool {
		reply := serve(r)
		reply.Header().Set("Content-Length", fmt.Sprint(reply.Body.Len()))
		relay(w, reply, reply.Body.Bytes()[:reply.Body.Len()/2])
		return true
	},
}

func TestS3FaultAtEveryRequest(t *testing.T) {
	long(t)
	r := withHistory(t)
	want := r.describe()
	b := newBucket(t)
	round := func(url string) {
		t.Helper()
		must(t, second(r.Push(ctx, url, repo.PushOptions{})))
		if got := cloneOf(t, url, false).describe(); got != want {
			t.Fatalf("the clone holds\n%s\nnot\n%s", got, want)
		}
	}
	round(b.url)
	requests, _ := b.inject(nil)
	for name, f := range passingFaults {
		stride := map[bool]int{false: 1, true: 5}[name == "timeout"] // Each of those is waited for.
		for n := 0; n < requests; n += stride {
			t.Logf("%s at request %d", name, n)
			b.inject(nth(n, f))
			round(fmt.Sprintf("%s/%s/%d", b.url, strings.ReplaceAll(name, " ", "-"), n))
		}
	}
}

func TestS3RetriesAreBounded(t *testing.T) {
	r, b := withHistory(t), newBucket(t)
	b.inject(passingFaults["throttle"])
	err := second(r.Push(ctx, b.url, repo.PushOptions{}))
	if requests, _ := b.inject(nil); requests != testDialer.Attempts || !strings.Contains(fmt.Sprint(err), "503 SlowDown") {
		t.Fatalf("%d requests ended in %v", requests, err)
	}
}

func TestS3WrongCredentialsStaySecret(t *testing.T) {
	r, b := withHistory(t), newBucket(t)
	t.Setenv("AWS_ACCESS_KEY_ID", "WRONGKEY")
	err := second(r.Push(ctx, b.url, repo.PushOptions{}))
	if requests, _ := b.inject(nil); requests != 1 || !errors.Is(err, fs.ErrPermission) || strings.Contains(err.Error(), "WRONGKEY") {
		t.Fatalf("%d requests ended in %v", requests, err)
	}
	err = second(r.Push(ctx, "s3://key:"+secretKey+"@bucket/store", repo.PushOptions{}))
	if err == nil || strings.Contains(err.Error(), secretKey) {
		t.Fatalf("a URL with credentials gave %v", err)
	}
}

func TestS3ServerThatIgnoresConditions(t *testing.T) {
	if *weed != "" {
		t.Skip("taking a header away would break the request's signature")
	}
	for _, header := range []string{"If-Match", "If-None-Match"} {
		r, b := withHistory(t), newBucket(t)
		b.inject(func(_ http.ResponseWriter, r *http.Request) bool {
			if r.Header.Del(header); r.Method == http.MethodPut && path.Base(r.URL.Path) == remote.ManifestName {
				t.Error("the manifest was written")
			}
			return false
		})
		if err := second(r.Push(ctx, b.url, repo.PushOptions{})); !strings.Contains(fmt.Sprint(err), "ignores conditional writes") {
			t.Errorf("without %s, the push gave %v", header, err)
		}
	}
}

func TestS3MissingAndGarbledTables(t *testing.T) {
	r, b := withHistory(t), newBucket(t)
	must(t, second(r.Push(ctx, b.url, repo.PushOptions{})))
	garble := func(w http.ResponseWriter, r *http.Request) bool {
		reply := serve(r)
		for i := 0; i < reply.Body.Len(); i += 50 {
			reply.Body.Bytes()[i] ^= 1
		}
		relay(w, reply, reply.Body.Bytes())
		return true
	}
	for _, f := range []fault{answer(http.StatusNotFound, "NoSuchKey"), garble} {
		for _, records := range []bool{false, true} {
			b.inject(func(w http.ResponseWriter, r *http.Request) bool {
				return filepath.Ext(r.URL.Path) == ".table" && strings.HasPrefix(r.Header.Get("Range"), "bytes=0-") == records && f(w, r)
			})
			clone := newBareRig(t)
			if err := clone.clone(b.url, false); !strings.Contains(fmt.Sprint(err), "damaged") {
				t.Fatalf("the clone gave %v", err)
			}
			b.inject(nil)
			if must(t, clone.clone(b.url, false)); clone.describe() != r.describe() {
				t.Fatal("the clone differs")
			}
		}
	}
}

func TestS3TransfersResume(t *testing.T) {
	long(t)
	b := newBucket(t)
	r := openOnDisk(t, store.Options{TableSize: 5 << 20})
	must(t, errors.Join(importRows(r, "main", "t", sample.Rows{Count: 30_000}), commit(r, "main")))
	size := diskBytes(t, r)
	failing := func(when func(*http.Request) bool) fault {
		return func(w http.ResponseWriter, r *http.Request) bool {
			return when(r) && answer(http.StatusBadRequest, "Injected")(w, r)
		}
	}

	b.inject(failing(func(r *http.Request) bool {
		return r.Method == http.MethodPut && path.Base(r.URL.Path) == remote.ManifestName
	}))
	if second(r.Push(ctx, b.url, repo.PushOptions{})) == nil {
		t.Fatal("the push did not fail")
	}
	b.inject(nil)
	must(t, second(r.Push(ctx, b.url, repo.PushOptions{})))
	if _, sent := b.inject(nil); sent > size/3 {
		t.Errorf("the second push sent %d of %d bytes", sent, size)
	}

	// The download ends, and the disk is too small for what comes after it.
	clone := newBareRig(t)
	if clone.disk.SetCapacity(size * 3 / 2); clone.clone(b.url, false) == nil {
		t.Fatal("the clone did not fail")
	}
	clone.disk.SetCapacity(10 * size)
	b.inject(nil)
	must(t, clone.clone(b.url, false))
	if _, received := b.inject(nil); received > size/10 {
		t.Errorf("the second clone received %d of %d bytes", received, size)
	}
	clone.verify()
}

func TestS3Traffic(t *testing.T) {
	long(t)
	b, r := newBucket(t), openOnDisk(t, store.Options{})
	must(t, errors.Join(importRows(r, "main", "t", sample.Rows{Count: *remoteRows}), commit(r, "main")))
	must(t, second(r.Push(ctx, b.url, repo.PushOptions{})))
	size := diskBytes(t, r)

	must(t, errors.Join(importRows(r, "main", "t", sample.Rows{Count: 1, Version: 1}), commit(r, "main")))
	b.inject(nil)
	must(t, second(r.Push(ctx, "", repo.PushOptions{})))
	requests, sent := b.inject(nil)
	if t.Logf("a one-row push: %d bytes in %d requests", sent, requests); requests > 10 || sent > 4<<10 {
		t.Error("that is too much")
	}

	lazy := cloneOf(t, b.url, true)
	must(t, getRow(lazy.Repo, sample.Key(*remoteRows/2)))
	requests, received := b.inject(nil)
	if t.Logf("a lazy clone and one get: %d of %d bytes in %d requests", received, size, requests); received > size/18 {
		t.Error("that is too much")
	}

	must(t, errors.Join(gc(lazy.Repo, false), gc(lazy.Repo, true), second(lazy.Stats(ctx))))
	lazy.verify()
	if requests, _ := b.inject(nil); requests > 0 {
		t.Errorf("collecting and verifying made %d requests", requests)
	}

	lazy.describe()
	requests, received = b.inject(nil)
	if t.Logf("reading all: %d of %d bytes in %d requests", received, size, requests); received > size*11/10 || int64(requests) > 20+size/(128<<10) {
		t.Error("that is too much")
	}
}
