package main

import (
	"bufio"
	"cmp"
	"errors"
	"io"
	"os"
	"path/filepath"

	"ovc.example/ovc/internal/atomicfile"
)

// reportForm is one form of a report, and where it goes: to a file, to standard
// output for "-", or nowhere for "".
type reportForm struct {
	path  string
	write func(io.Writer) error
	// appended adds to the end of a file that exists.
	appended bool
}

// checkReportPaths refuses a clash between --html, the other form's flag and --json.
func (a *app) checkReportPaths(html, otherFlag, other string) error {
	switch {
	case html != "" && other != "" && samePlace(html, other):
		return usagef("--html and %s name the same output; give each its own", otherFlag)
	case a.json && (html == "-" || other == "-"):
		return usagef("--json needs standard output; give --html or %s a file", otherFlag)
	}
	return nil
}

// writeForms writes nothing unless every file may be written. It reports whether
// a form took standard output, which comes after the files.
func (a *app) writeForms(policy atomicfile.Policy, forms ...reportForm) (printed bool, err error) {
	var publish, prints []func() error
	for _, form := range forms {
		switch {
		case form.path == "":
		case form.path == "-":
			prints = append(prints, func() error { return form.write(a.stdout) })
		case form.appended:
			publish = append(publish, func() error { return appendTo(form.path, form.write) })
		default:
			outputs, err := atomicfile.One(form.path, policy)
			if err != nil {
				return false, err
			}
			defer outputs.Discard()
			out := bufio.NewWriter(outputs.Files[0])
			if err := cmp.Or(form.write(out), out.Flush()); err != nil {
				return false, atomicfile.WriteError(form.path, err)
			}
			publish = append(publish, outputs.Publish)
		}
	}
	a.clearProgress()
	for _, step := range append(publish, prints...) {
		if err := step(); err != nil {
			return false, err
		}
	}
	return len(prints) > 0, nil
}

func appendTo(output string, write func(io.Writer) error) error {
	file, err := os.OpenFile(output, os.O_WRONLY|os.O_APPEND, 0)
	if err != nil {
		return err
	}
	return atomicfile.WriteError(output, errors.Join(write(file), file.Close()))
}

// samePlace reports whether two paths lead to one file, which need not exist yet.
func samePlace(a, b string) bool {
	return a == b || sameFile(a, b) || filepath.Base(a) == filepath.Base(b) && sameFile(filepath.Dir(a), filepath.Dir(b))
}

func sameFile(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(infoA, infoB)
}
