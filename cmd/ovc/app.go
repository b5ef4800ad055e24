package main

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"sync"
	"time"

	"golang.org/x/term"

	"ovc.example/ovc/internal/display"
	"ovc.example/ovc/internal/swarm"
)

// app is what all commands share: the standard streams and the global flags.
type app struct {
	stdin          io.Reader
	stdout, stderr io.Writer
	json, quiet    bool

	started bool // the command line has been accepted
	bar     *display.Progress
	member  *swarm.Member // if not nil, readOverlay fetches through it
}

// progress returns the callback that shows progress on standard error.
func (a *app) progress() func(stage string, done, total int64) {
	if a.quiet {
		return nil
	}
	a.bar = &display.Progress{Out: a.stderr, Now: time.Now}
	if file, ok := a.stderr.(*os.File); ok && term.IsTerminal(int(file.Fd())) && os.Getenv("TERM") != "dumb" {
		a.bar.Columns = 80
		if columns, _, err := term.GetSize(int(file.Fd())); err == nil && columns > 1 {
			a.bar.Columns = columns
		}
	}
	return a.bar.Update
}

func (a *app) clearProgress() {
	if a.bar != nil {
		a.bar.Clear()
	}
}

// show prints a command's result: as JSON with --json, and otherwise through text.
func show[Result any](a *app, result Result, text func(io.Writer, Result)) error {
	a.clearProgress()
	if a.json {
		encoder := json.NewEncoder(a.stdout)
		encoder.SetIndent("", "  ")
		return encoder.Encode(result)
	}
	out := bufio.NewWriter(a.stdout)
	text(out, result)
	return out.Flush()
}

// announce prints one line, with --json too, so that a script can wait for it.
func announce[Event any](a *app, event Event, text string) error {
	if a.json {
		return json.NewEncoder(a.stdout).Encode(event)
	}
	_, err := fmt.Fprintln(a.stdout, text)
	return err
}

// errorLog returns a function that prints errors, but no more than a burst of
// them each second: an outage fails reads by the thousand.
func (a *app) errorLog() func(error) {
	const burst = 3
	var mu sync.Mutex
	var since time.Time
	var count int
	return func(err error) {
		mu.Lock()
		defer mu.Unlock()
		if time.Since(since) > time.Second {
			since, count = time.Now(), 0
		}
		if count++; count <= burst && !errors.Is(err, context.Canceled) {
			fmt.Fprintln(a.stderr, "ovc:", display.Text(err.Error()))
		}
	}
}
