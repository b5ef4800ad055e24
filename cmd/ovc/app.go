package main

import (
	"bufio"
	"encoding/json"
	"io"
	"os"
	"time"

	"golang.org/x/term"

	"ovc.example/ovc/internal/display"
)

// app is what all commands share: the standard streams and the global flags.
type app struct {
	stdin          io.Reader
	stdout, stderr io.Writer
	json, quiet    bool

	started bool // the command line has been accepted
	bar     *display.Progress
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
