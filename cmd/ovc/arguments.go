package main

import (
	"fmt"
	"slices"

	"github.com/spf13/cobra"
)

// arguments requires exactly the named arguments.
func arguments(names ...string) cobra.PositionalArgs {
	return func(_ *cobra.Command, args []string) error {
		for i, name := range names {
			if i >= len(args) || args[i] == "" {
				return fmt.Errorf("%s is missing", name)
			}
		}
		if len(args) > len(names) {
			return fmt.Errorf("the argument %q is one too many", args[len(names)])
		}
		return nil
	}
}

// someArguments requires one argument or more.
func someArguments(name string) cobra.PositionalArgs {
	return func(_ *cobra.Command, args []string) error {
		if len(args) == 0 || slices.Contains(args, "") {
			return fmt.Errorf("%s is missing", name)
		}
		return nil
	}
}

// completeOverlay offers .ovc files for the first argument.
func completeOverlay(_ *cobra.Command, args []string, _ string) ([]string, cobra.ShellCompDirective) {
	if len(args) > 0 {
		return nil, cobra.ShellCompDirectiveDefault
	}
	return []string{"ovc"}, cobra.ShellCompDirectiveFilterFileExt
}
