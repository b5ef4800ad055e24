package main

import (
	"cmp"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"ovc.example/ovc/internal/display"
	"ovc.example/ovc/internal/transfer"
	"ovc.example/ovc/remote"
)

func (a *app) lsCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "ls URL",
		Short: "List the overlays in a bucket, a repository or a folder",
		Long: `List the overlays in a folder of a bucket, in a repository or in a local folder, with
their sizes, digests and parents. A parent that is listed too is shown by its name.
--json has the digests in full.`,
		Example: `  ovc ls s3://fleet/apps/
  ovc ls oci://registry.example.com/vms/app`,
		Args: arguments("URL"),
		RunE: func(cmd *cobra.Command, args []string) error {
			entries, err := transfer.List(cmd.Context(), args[0], remote.Options{})
			if err != nil {
				return err
			}
			return show(a, entries, printEntries)
		},
	}
}

func printEntries(w io.Writer, entries []transfer.Entry) {
	if len(entries) == 0 {
		fmt.Fprintln(w, "There are no overlays.")
		return
	}
	names := map[string]string{}
	for _, entry := range entries {
		if entry.Digest != "" && (names[entry.Digest] == "" || len(entry.Name) < len(names[entry.Digest])) {
			names[entry.Digest] = entry.Name
		}
	}
	table := display.Table{Align: "lrll"}
	table.Row("Name", "Size", "Digest", "Parent")
	for _, entry := range entries {
		switch {
		case strings.HasSuffix(entry.Name, "/"):
			table.Row(entry.Name)
		case entry.Problem != "":
			table.Row(entry.Name, display.Bytes(entry.Size), "unreadable")
		default:
			table.Row(entry.Name, display.Bytes(entry.Size), shortDigest(entry.Digest), cmp.Or(names[entry.Parent], shortDigest(entry.Parent), "none"))
		}
	}
	table.Print(w)
	for _, entry := range entries {
		if entry.Problem != "" {
			fmt.Fprintln(w, display.Text(entry.Name+": "+entry.Problem))
		}
	}
}

func shortDigest(digest string) string { return digest[:min(len(digest), len("sha256:")+12)] }
