package main

import (
	"context"
	"io"
	"net/url"
	"os"
	"path"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"

	"ovc.example/ovc/internal/atomicfile"
	"ovc.example/ovc/overlay"
	"ovc.example/ovc/remote"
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
			if args[0] == "-" && flags.against == "-" {
				return usagef("only one overlay can come from standard input")
			}
			if err := a.checkReportPaths(flags.html, "--markdown", flags.markdown); err != nil {
				return err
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

func (a *app) writeReport(result *report.Overlay, location string, flags reportFlags) error {
	policy := atomicfile.Policy{Force: flags.force}
	for _, input := range []string{location, flags.against} {
		if input == "-" {
			policy.ProtectOpen(a.stdin)
		} else if file, local := remote.Path(input); local {
			policy.Protect(file)
		}
	}
	html := reportForm{path: flags.html, write: result.WriteHTML}
	markdown := reportForm{path: flags.markdown, write: result.WriteMarkdown, appended: isStepSummary(flags.markdown, policy)}
	if printed, err := a.writeForms(policy, html, markdown); printed || err != nil {
		return err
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
