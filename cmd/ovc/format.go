package main

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"ovc.example/ovc/image"
)

func formatFlag(cmd *cobra.Command, value *string, name, whose string) {
	formats := image.Formats()
	containers := slices.DeleteFunc(image.Formats(), func(format string) bool { return strings.Contains(format, "+") })
	choices := strings.Join(containers, ", ") + ", or one of them with +gzip, +xz or +zstd"
	cmd.Flags().Var(parsed[string]{value, "format", func(text string) (string, error) {
		if text = strings.ToLower(text); !slices.Contains(formats, text) {
			return "", fmt.Errorf("give %s", choices)
		}
		return text, nil
	}}, name, "read "+whose+" as "+choices+" (default: by its content)")
	_ = cmd.RegisterFlagCompletionFunc(name, cobra.FixedCompletions(formats, cobra.ShellCompDirectiveNoFileComp))
}
