package main

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"ovc.example/ovc/image"
)

func formatFlag(cmd *cobra.Command, value *string, name, whose string) {
	containers := slices.DeleteFunc(image.Formats(), func(format string) bool { return strings.Contains(format, "+") })
	inputFormatFlag(cmd, value, name, whose, image.Formats(), strings.Join(containers, ", ")+", or one of them with +gzip, +xz or +zstd")
}

func memoryFormatFlag(cmd *cobra.Command, value *string, name, whose string) {
	inputFormatFlag(cmd, value, name, whose, image.MemoryFormats(), "one of "+strings.Join(image.MemoryFormats(), ", "))
}

// inputFormatFlag takes one of formats, which choices puts in words.
func inputFormatFlag(cmd *cobra.Command, value *string, name, whose string, formats []string, choices string) {
	cmd.Flags().Var(parsed[string]{value, "format", func(text string) (string, error) {
		if text = strings.ToLower(text); !slices.Contains(formats, text) {
			return "", fmt.Errorf("give %s", choices)
		}
		return text, nil
	}}, name, "read "+whose+" as "+choices+" (default: by its content)")
	_ = cmd.RegisterFlagCompletionFunc(name, cobra.FixedCompletions(formats, cobra.ShellCompDirectiveNoFileComp))
}
