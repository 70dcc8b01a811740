package repo_test

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/gcgen/gcgen/internal/remote"
	"github.com/gcgen/gcgen/repo"
	"github.com/gcgen/gcgen/store"
)

// published returns a repository with a value of some size, and the folder that it has pushed to.
func published(t *testing.T, size int) (source *fixture, dir string) {
	t.Setenv("NETRC", filepath.Join(t.TempDir(), "none"))
	source, dir = newFixture(t), t.TempDir()
	source.commit("main", "a=1", "big="+noise(1, size))
	must(t, second(source.Push(ctx, dir, repo.PushOptions{})))
	return source, dir
}

func serve(t *testing.T, handler http.Handler) string {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server.URL
}

func cloneInMemory(t *testing.T, url string, lazy bool) *fixture {
	t.Helper()
	r, err := repo.Clone(ctx, url, "", repo.CloneOptions{Lazy: lazy, Open: repo.Options{InMemory: true, NoAutoGC: true}})
	must(t, err)
	t.Cleanup(func() { must(t, r.Close()) })
	return &fixture{Repo: r, t: t}
}

func TestWebRemote(t *testing.T) {
	const size = 200 << 10
	for name, start := range map[string]func(t *testing.T, dir string) string{
		"http":   func(t *testing.T, dir string) string { return serve(t, http.FileServer(http.Dir(dir))) },
		"https":  serveTLS,
		"python": servePython,
	} {
		t.Run(name, func(t *testing.T) {
			source, dir := published(t, size)
			url := start(t, dir)
			clones := []*fixture{cloneInMemory(t, url, false), cloneInMemory(t, url+"/", true)}
			source.commit("main", "a=2", "big")
			must(t, second(source.Push(ctx, "", repo.PushOptions{})))
			for _, clone := range clones {
				must(t, second(clone.Pull(ctx, "", repo.PullOptions{})))
				clone.expect("main", "a=2")
				clone.expect("main~1", "a=1 big="+noise(1, size))
				report, err := clone.VerifyRemote(ctx, store.VerifyOptions{})
				must(t, err)
				if len(report.Problems) > 0 {
					t.Errorf("verify: %+v", report.Problems)
				}
			}
		})
	}
}

func serveTLS(t *testing.T, dir string) string {
	server := httptest.NewUnstartedServer(http.FileServer(http.Dir(dir)))
	server.EnableHTTP2 = true
	server.StartTLS()
	standard := http.DefaultTransport
	http.DefaultTransport = server.Client().Transport
	t.Cleanup(func() {
		http.DefaultTransport = standard
		server.CloseClientConnections()
		server.Close()
	})
	return server.URL
}

func servePython(t *testing.T, dir string) string {
	if _, err := exec.LookPath("python3"); err != nil {
		t.Skip(err)
	}
	cmd := exec.Command("python3", "-u", "-m", "http.server", "--bind", "127.0.0.1", "--directory", dir, "0")
	out, err := cmd.StdoutPipe()
	must(t, err)
	must(t, cmd.Start())
	t.Cleanup(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	})
	line, _ := bufio.NewReader(out).ReadString('\n')
	url := regexp.MustCompile(`http://127\.0\.0\.1:\d+`).FindString(line)
	if url == "" {
		t.Skipf("python3 does not serve: %q", line)
	}
	return url
}

func TestWebServerWithoutRangesSendsEachFileOnce(t *testing.T) {
	const size = 5 << 20
	_, dir := published(t, size)
	var asked sync.Map
	url := serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if _, again := asked.LoadOrStore(r.URL.Path, true); again {
			t.Errorf("%s is asked for again", r.URL.Path)
		}
		r.Header.Del("Range")
		http.FileServer(http.Dir(dir)).ServeHTTP(w, r)
	}))
	cloneInMemory(t, url, false).expect("main", "a=1 big="+noise(1, size))
}

func TestWebRemoteIsReadOnly(t *testing.T) {
	_, dir := published(t, 1)
	url := serve(t, http.FileServer(http.Dir(dir)))
	clone := cloneInMemory(t, url, false)
	for call, err := range map[string]error{
		"push":    second(clone.Push(ctx, "", repo.PushOptions{})),
		"offload": second(clone.Offload(ctx, 1, store.TransferOptions{})),
		"gc":      second(clone.GCRemote(ctx, repo.Retention{}, store.RemoteGCOptions{})),
		"repair":  second(clone.RepairOn(ctx, "", repo.RepairOptions{})),
		"unpin":   clone.Unpin(ctx, "any"),
	} {
		if !errors.Is(err, fs.ErrPermission) || !strings.HasPrefix(err.Error(), "remote "+url+" is read-only") {
			t.Errorf("%s gives %v", call, err)
		}
	}
}

func TestOffloadedStorePullsFromTheWebWithoutItsPin(t *testing.T) {
	source, dir := published(t, 1000)
	source.commit("main", "big")
	must(t, second(source.Push(ctx, "", repo.PushOptions{})))
	offloaded := cloneInMemory(t, dir, false)
	must(t, second(offloaded.Offload(ctx, 1, store.TransferOptions{})))
	url := serve(t, http.FileServer(http.Dir(dir)))
	offloaded.configure(func(c *repo.Config) { c.Remote = url })
	must(t, second(offloaded.Pull(ctx, "", repo.PullOptions{})))

	pins, err := source.Pins(ctx)
	must(t, err)
	must(t, source.Unpin(ctx, pins[0].Name))
	source.commit("main", "a=2")
	must(t, second(source.Push(ctx, "", repo.PushOptions{})))
	must(t, second(offloaded.Pull(ctx, "", repo.PullOptions{})))
	offloaded.expect("main", "a=2")
	offloaded.expect("main~2", "a=1 big="+noise(1, 1000))
}

func TestOldManifestFromACacheMovesNoBranchBack(t *testing.T) {
	source, dir := published(t, 1)
	old, err := os.ReadFile(filepath.Join(dir, remote.ManifestName))
	must(t, err)
	source.commit("main", "a=2", "big")
	must(t, second(source.Push(ctx, "", repo.PushOptions{})))
	var stale atomic.Bool
	url := serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if stale.Load() && r.URL.Path == "/"+remote.ManifestName {
			_, _ = w.Write(old)
			return
		}
		http.FileServer(http.Dir(dir)).ServeHTTP(w, r)
	}))
	for _, lazy := range []bool{false, true} {
		stale.Store(false)
		clone := cloneInMemory(t, url, lazy)
		stale.Store(true)
		must(t, second(clone.Pull(ctx, "", repo.PullOptions{})))
		clone.expect("main", "a=2")
	}
}

func TestOptionDialComesBeforeTheBuiltInClient(t *testing.T) {
	_, dir := published(t, 1)
	var requests atomic.Int64
	url := serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		requests.Add(1)
		http.FileServer(http.Dir(dir)).ServeHTTP(w, r)
	}))
	clone := func(answer error) error {
		dial := func(context.Context, string) (store.Remote, error) {
			if answer != nil {
				return nil, answer
			}
			return remote.OpenPath(dir)
		}
		r, err := repo.Clone(ctx, url, "", repo.CloneOptions{Open: repo.Options{InMemory: true, Store: store.Options{Dial: dial}}})
		if err != nil {
			return err
		}
		return r.Close()
	}
	must(t, clone(nil))
	expectIs(t, clone(fs.ErrInvalid), fs.ErrInvalid)
	if requests.Load() != 0 {
		t.Error("the built-in client was used")
	}
	must(t, clone(fmt.Errorf("not mine: %w", errors.ErrUnsupported)))
}
