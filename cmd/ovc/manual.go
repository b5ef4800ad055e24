//go:build manual

package main

import (
	"github.com/spf13/cobra"
	"github.com/spf13/cobra/doc"
)

// scripts/release builds this command apart, so that the shipped binary has no Markdown parser.
func init() { moreCommands = append(moreCommands, (*app).manualCommand) }

func (a *app) manualCommand() *cobra.Command {
	return &cobra.Command{
		Use:    "manual DIR",
		Short:  "Write the manual pages, dated by $SOURCE_DATE_EPOCH",
		Hidden: true,
		Args:   arguments("DIR"),
		RunE: func(cmd *cobra.Command, args []string) error {
			cmd.Root().DisableAutoGenTag = true
			return doc.GenManTree(cmd.Root(), &doc.GenManHeader{Section: "1", Source: "ovc " + version(), Manual: "ovc manual"}, args[0])
		},
	}
}
