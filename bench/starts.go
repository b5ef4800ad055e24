package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"time"

	"ovc.example/ovc/internal/vm"
)

// stopwatch settles the machine, and returns a function that resumes the VM in a
// folder and tells what it has taken since then to get an answer.
func (e *earlyRun) stopwatch(ctx context.Context) (answer func(dir string) (start, error), err error) {
	err = settle(ctx, within(e.pair.base, e.workload.images())...)
	began, before := time.Now(), e.link.sent.Load()
	return func(dir string) (start, error) {
		guest, err := e.firstAnswer(ctx, e.workload, dir)
		if err != nil {
			return start{}, err
		}
		defer guest.Close()
		return start{seconds: time.Since(began).Seconds(), moved: e.link.sent.Load() - before}, nil
	}, err
}

// fromFiles resumes a copy of the launch VM that is in the page cache.
func (e *earlyRun) fromFiles(ctx context.Context) (s start, err error) {
	err = e.inTempDir(func(dir string) error {
		if err := vm.Copy(ctx, e.pair.launch, dir); err != nil {
			return err
		}
		answer, err := e.stopwatch(ctx)
		if err == nil {
			s, err = answer(dir)
		}
		return err
	})
	return s, err
}

// fromMount resumes from ovc mount, which has an empty cache.
func (e *earlyRun) fromMount(ctx context.Context, location string, flags ...string) (s start, err error) {
	err = e.inTempDir(func(temp string) error {
		dir := filepath.Join(temp, "vm")
		if err := os.Mkdir(dir, 0o755); err != nil {
			return err
		}
		answer, err := e.stopwatch(ctx)
		if err != nil {
			return err
		}
		args := slices.Concat([]string{"mount", location, dir, "--cache", filepath.Join(temp, "cache")}, e.pair.baseFlags(), flags)
		stats, err := e.withServer(ctx, args, func(*server) (err error) {
			s, err = answer(dir)
			return err
		})
		s.stats = &stats
		return err
	})
	return s, err
}

func (e *earlyRun) fromDownload(ctx context.Context, url string) (s start, err error) {
	program, err := e.ovc(ctx)
	if err != nil {
		return s, err
	}
	err = e.inTempDir(func(temp string) error {
		file, dir := filepath.Join(temp, "vm.ovc"), filepath.Join(temp, "vm")
		answer, err := e.stopwatch(ctx)
		if err == nil {
			err = download(ctx, url, file)
		}
		if err == nil {
			_, err = run(ctx, slices.Concat([]string{program, "synth", file, "-o", dir}, e.pair.baseFlags())...)
		}
		if err == nil {
			s, err = answer(dir)
		}
		return err
	})
	return s, err
}

// download fetches a file with one request.
func download(ctx context.Context, url, path string) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return err
	}
	response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("%s: %s", url, response.Status)
	}
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	_, err = io.Copy(file, response.Body)
	return errors.Join(err, file.Close())
}
