package main

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/url"
	"os"
	"path"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"

	"ovc.example/ovc/internal/atomicfile"
	"ovc.example/ovc/overlay"
	"ovc.example/ovc/report"
)

type reportFlags struct {
	html, markdown, against string
	force                   bool
	overlay                 overlay.Options
}

func (a *app) reportCommand() *cobra.Command {
	var flags reportFlags
	cmd := &cobra.Command{
		Use:   "report OVERLAY",
		Short: "Explain an overlay's size: what was saved, and what costs the most",
		Long: `Show the steps from the launch VM's size to the overlay's, the files, folders and
page classes that cost the most, and the time to send it. No base is needed.

The report goes to standard output as text, unless --html or --markdown is "-".
Markdown for the file that $GITHUB_STEP_SUMMARY names is added to its end.`,
		Example: `  ovc report app.ovc
  ovc report app.ovc --html app.html
  ovc report app.ovc --against last.ovc --markdown "$GITHUB_STEP_SUMMARY"`,
		Args: arguments("OVERLAY"), ValidArgsFunction: completeOverlay,
		RunE: func(cmd *cobra.Command, args []string) error {
			switch {
			case args[0] == "-" && flags.against == "-":
				return usagef("only one overlay can come from standard input")
			case flags.html != "" && flags.markdown != "" && samePlace(flags.html, flags.markdown):
				return usagef("--html and --markdown name the same output; give each its own")
			case a.json && flags.takeStdout():
				return usagef("--json needs standard output; give --html or --markdown a file")
			}
			result, err := a.readReport(cmd.Context(), args[0], flags.overlay)
			if err != nil {
				return err
			}
			if flags.against != "" {
				old, err := a.readReport(cmd.Context(), flags.against, overlay.Options{})
				if err != nil {
					return err
				}
				result = result.Against(old)
			}
			return a.writeReport(result, args[0], flags)
		},
	}
	pathFlag(cmd, &flags.html, "html", "", "write a self-contained page here, or - for standard output")
	pathFlag(cmd, &flags.markdown, "markdown", "", "write Markdown here, or - for standard output")
	pathFlag(cmd, &flags.against, "against", "", "show what grew and shrank since this overlay")
	cmd.Flags().BoolVarP(&flags.force, "force", "f", false, "replace existing outputs")
	digestFlag(cmd, &flags.overlay.Digest)
	return cmd
}

func (f reportFlags) takeStdout() bool { return f.html == "-" || f.markdown == "-" }

func (a *app) readReport(ctx context.Context, location string, opts overlay.Options) (result *report.Overlay, err error) {
	// A report gets passed around, so it has no folder, and no query that could hold a token.
	name := filepath.Base(location)
	if address, err := url.Parse(location); err == nil && address.Host != "" {
		name = path.Base(address.Path)
	} else if location == "-" {
		name = "standard input"
	}
	err = a.readOverlay(ctx, location, func(r io.Reader) (err error) {
		result, err = report.Read(r, name, opts)
		return err
	})
	return result, err
}

// writeReport writes nothing unless every output may be written.
func (a *app) writeReport(result *report.Overlay, location string, flags reportFlags) error {
	policy := atomicfile.Policy{Force: flags.force}
	policy.Protect(location, flags.against)
	if file, ok := a.stdin.(*os.File); ok && (location == "-" || flags.against == "-") {
		if info, err := file.Stat(); err == nil {
			policy.Inputs = append(policy.Inputs, info)
		}
	}
	var publish []func() error
	for _, form := range []struct {
		path    string
		write   func(io.Writer) error
		summary bool
	}{{flags.html, result.WriteHTML, false}, {flags.markdown, result.WriteMarkdown, isStepSummary(flags.markdown, policy)}} {
		switch {
		case form.path == "":
		case form.path == "-":
			publish = append(publish, func() error { return form.write(a.stdout) })
		case form.summary:
			publish = append(publish, func() error { return appendTo(form.path, form.write) })
		default:
			outputs, err := atomicfile.One(form.path, policy)
			if err != nil {
				return err
			}
			defer outputs.Discard()
			var content bytes.Buffer
			if err := form.write(&content); err != nil {
				return err
			}
			if _, err := content.WriteTo(outputs.Files[0]); err != nil {
				return atomicfile.WriteError(form.path, err)
			}
			publish = append(publish, outputs.Publish)
		}
	}
	for _, step := range publish {
		if err := step(); err != nil {
			return err
		}
	}
	if flags.takeStdout() {
		return nil
	}
	return show(a, result, func(w io.Writer, result *report.Overlay) { _ = result.WriteText(w) }) // show reports a failed write.
}

// isStepSummary reports whether output is the summary that GitHub Actions made for
// this step, which other commands of the step write to as well.
func isStepSummary(output string, policy atomicfile.Policy) bool {
	summary, err := os.Stat(os.Getenv("GITHUB_STEP_SUMMARY"))
	if err != nil || slices.ContainsFunc(policy.Inputs, func(input os.FileInfo) bool { return os.SameFile(input, summary) }) {
		return false
	}
	return sameFile(output, os.Getenv("GITHUB_STEP_SUMMARY"))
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
