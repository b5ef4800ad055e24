package main

import (
	"errors"

	"github.com/spf13/cobra"
)

func formatFlag(cmd *cobra.Command, value *string, name, whose string) {
	cmd.Flags().Var(parsed[string]{value, "format", func(text string) (string, error) {
		if text != "raw" && text != "qcow2" {
			return "", errors.New("give raw or qcow2")
		}
		return text, nil
	}}, name, "read "+whose+" as raw or qcow2 (default: by its content)")
	_ = cmd.RegisterFlagCompletionFunc(name, cobra.FixedCompletions([]string{"raw", "qcow2"}, cobra.ShellCompDirectiveNoFileComp))
}
