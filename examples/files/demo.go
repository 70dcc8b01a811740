package main

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// demo runs the commands in a temporary folder. It stops at the first error.
func demo(ctx context.Context, out io.Writer) (err error) {
	tmp, err := os.MkdirTemp("", "files")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(tmp)) }()

	film := make([]byte, 8<<20)
	_, _ = rand.Read(film) // it never fails
	edited := slices.Insert(slices.Clone(film), len(film)/2, []byte("a new scene")...)
	path := filepath.Join(tmp, "home", "film")

	for _, step := range []struct {
		story    string
		do       func() error
		commands []string // a word that starts with ./ is in the temporary folder
	}{
		{"A folder has a file of 8 MiB.",
			func() error { return errors.Join(os.Mkdir(filepath.Dir(path), 0o777), os.WriteFile(path, film, 0o666)) },
			[]string{"snapshot ./store main ./home", "push ./store ./remote"}},
		{"Insert a few bytes in its middle.",
			func() error { return os.WriteFile(path, edited, 0o666) },
			[]string{"snapshot ./store main ./home", "push ./store ./remote", "clone ./clone ./remote", "restore ./clone main~1 ./back"}},
		{"The clone gave the first version back. Delete the file, and its space comes back too.",
			func() error {
				if back, err := os.ReadFile(filepath.Join(tmp, "back", "film")); err != nil || !slices.Equal(back, film) {
					return errors.Join(errors.New("the restored file differs"), err)
				}
				return os.Remove(path)
			},
			[]string{"snapshot ./store main ./home", "push ./store ./remote", "prune ./store 1", "prune-remote ./store 1 0"}},
		{"Try a short film on a branch.",
			func() error { return os.WriteFile(path, film[:1000], 0o666) },
			[]string{"branch ./store short main", "snapshot ./store short ./home", "push ./store ./remote"}},
	} {
		if err := step.do(); err != nil {
			return err
		}
		_, _ = fmt.Fprintln(out, "\n#", step.story)
		for _, command := range step.commands {
			_, _ = fmt.Fprintln(out, "$ files", command)
			args := strings.Fields(command)
			for i, arg := range args {
				if strings.HasPrefix(arg, "./") {
					args[i] = filepath.Join(tmp, arg)
				}
			}
			if err := run(ctx, out, args...); err != nil {
				return err
			}
		}
	}
	return nil
}
