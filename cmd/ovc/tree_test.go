package main

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"ovc.example/ovc/internal/promised"
)

// rootOfCommands returns the tree that run builds.
func rootOfCommands(t *testing.T) *cobra.Command {
	t.Helper()
	probe, others := &cobra.Command{Use: "probe", Hidden: true}, moreCommands
	defer func() { moreCommands = others }()
	moreCommands = append(slices.Clip(others), func(*app) *cobra.Command { return probe })
	ovc(t, "version").want(t, 0)
	return probe.Root()
}

// commandsFrom lists a command and all below it that help shows.
func commandsFrom(cmd *cobra.Command) []*cobra.Command {
	all := []*cobra.Command{cmd}
	for _, child := range cmd.Commands() {
		if child.IsAvailableCommand() {
			all = append(all, commandsFrom(child)...)
		}
	}
	return all
}

// ownFlags leaves out --help, which cobra adds only to a command that has run.
func ownFlags(cmd *cobra.Command) (flags []*pflag.Flag) {
	cmd.LocalFlags().VisitAll(func(flag *pflag.Flag) {
		if flag.Name != "help" {
			flags = append(flags, flag)
		}
	})
	return flags
}

func required(flag *pflag.Flag) bool { return flag.Annotations[cobra.BashCompOneRequiredFlag] != nil }

func TestCommandLineIsCompatible(t *testing.T) {
	var lines []string
	for _, cmd := range commandsFrom(rootOfCommands(t)) {
		lines = append(lines, cmd.CommandPath())
		var needed []string
		for _, flag := range ownFlags(cmd) {
			line := cmd.CommandPath() + " --" + flag.Name
			if flag.NoOptDefVal == "" {
				line += " VALUE"
			}
			if lines = append(lines, line); flag.Shorthand != "" {
				lines = append(lines, line+" is -"+flag.Shorthand)
			}
			if required(flag) {
				needed = append(needed, "--"+flag.Name)
			}
		}
		// On one line, since a script that lacks a newly required flag breaks.
		lines = append(lines, fmt.Sprintf("%s requires [%s]", cmd.CommandPath(), strings.Join(needed, " ")))
	}
	for meaning, status := range map[string]int{"failed": exitFailed, "usage": exitUsage, "damaged": exitDamaged, "too large": exitTooLarge} {
		lines = append(lines, fmt.Sprintf("exit status %d: %s", status, meaning))
	}
	promised.Check(t, "testdata/commands.txt", lines)
}
