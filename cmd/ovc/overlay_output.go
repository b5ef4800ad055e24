package main

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"ovc.example/ovc/compile"
	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/chain"
	"ovc.example/ovc/internal/lineage"
	"ovc.example/ovc/internal/shell"
	"ovc.example/ovc/internal/stem"
	"ovc.example/ovc/internal/storage"
	"ovc.example/ovc/internal/transfer"
	"ovc.example/ovc/remote"
	"ovc.example/ovc/synth"
)

var errOverlayToStdout = usagef("an overlay is checked before it is named, so it cannot go to standard output; give -o a file")

// overlayOutput is where a command's overlay goes.
type overlayOutput struct {
	// location is a path or a URL. One that is empty is left to the command.
	location string
	force    bool
	// input gives its name, with the extension .ovc, to a URL that ends with a slash.
	input string
	// named are the command's other inputs. The new overlay's ancestors are found from those that are overlays.
	named []string
}

// outputOf is the output of a command that has the runtimeFlags.
func outputOf(input, location string, opts synth.Options) overlayOutput {
	return overlayOutput{location: location, force: opts.Force, input: input, named: append([]string{opts.Base, opts.BaseMemory}, opts.Parents...)}
}

// writeOverlay calls write with the path to write to, and shows its summary. For
// a URL the path is temporary, and the overlay is then pushed. If that fails, it stays.
func (a *app) writeOverlay(ctx context.Context, out overlayOutput, write func(path string) (*compile.Summary, error)) (err error) {
	var summary *compile.Summary
	switch path, local := remote.Path(out.location); {
	case out.location == "-":
		return errOverlayToStdout
	case local:
		summary, err = write(path)
	default:
		summary, err = a.writeAndPush(ctx, out, write)
	}
	if err != nil {
		return err
	}
	return a.showSummary(summary)
}

func (a *app) writeAndPush(ctx context.Context, out overlayOutput, write func(path string) (*compile.Summary, error)) (*compile.Summary, error) {
	if storage.IsFolder(out.location) {
		name := storage.Name(out.input)
		if name == "" || name == "-" {
			return nil, usagef("%s is a folder, and the input has no name to give the overlay; add one", remote.Redact(out.location))
		}
		if !storage.IsFolder(out.input) {
			name = stem.Of(name)
		}
		out.location = storage.Join(out.location, name+".ovc")
	}
	opts := transfer.Options{Publish: true, Force: out.force}
	if err := transfer.Check(ctx, out.location, opts); err != nil { // The writing may take long.
		return nil, err
	}
	outbox, err := lineage.Outbox()
	if err != nil {
		return nil, err
	}
	kept := false
	defer func() {
		if !kept {
			_ = os.RemoveAll(outbox) // It is in the temporary folder.
		}
	}()
	path := filepath.Join(outbox, "overlay.ovc")
	summary, err := write(path)
	if err != nil {
		return nil, err
	}
	opts.Parents = append(slices.Clone(out.named), out.input)
	// The summary has a URL without its secrets, and an input may have it with them.
	if summary.BaseChoice == "parent" && !slices.ContainsFunc(opts.Parents, func(named string) bool { return remote.Redact(named) == summary.Base }) {
		opts.Parents = append(opts.Parents, summary.Base)
	}
	opts.Parents = slices.DeleteFunc(opts.Parents, func(named string) bool { return !chain.NamesOverlay(named, image.Options{}) })
	a.clearProgress()
	opts.Progress = a.progress()
	result, err := transfer.Copy(ctx, path, out.location, opts)
	if kept = err != nil && ctx.Err() == nil; kept {
		return nil, fmt.Errorf("%w. The overlay is kept as %s; delete its folder, or send it with: %s", err, path, pushLine(path, out.location, opts))
	}
	if err != nil {
		return nil, err
	}
	summary.Output = result.Location
	return summary, nil
}

// pushLine is the shell command that makes a copy, but for the secrets in its URLs.
func pushLine(from, to string, opts transfer.Options) string {
	words := []string{"ovc", "push", from, remote.Redact(to)}
	for _, parent := range opts.Parents {
		words = append(words, "--parent", remote.Redact(parent))
	}
	if opts.Force {
		words = append(words, "--force")
	}
	return shell.Line(words)
}
