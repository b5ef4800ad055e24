package main

import (
	"cmp"
	"flag"
	"fmt"
	"io"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"ovc.example/ovc/internal/testimage"
)

const updateReference = "go test ./cmd/ovc -run TestReference -update"

var update = flag.Bool("update", false, "write docs/commands.md anew")

func TestReference(t *testing.T) {
	const path = "../../docs/commands.md"
	page := reference(rootOfCommands(t))
	if *update {
		testimage.WriteBytes(t, path, []byte(page))
	}
	if old, err := os.ReadFile(path); err != nil || string(old) != page {
		t.Errorf("docs/commands.md is not what the commands' help says; run %s", updateReference)
	}
}

func reference(root *cobra.Command) string {
	var page strings.Builder
	fmt.Fprintf(&page, "# Command reference\n\nThis page is made from the commands' help, by `%s`.\n\n| Command | Job |\n|---|---|\n", updateReference)
	var commands []*cobra.Command
	for _, cmd := range commandsFrom(root) {
		if !cmd.HasParent() || cmd.Parent().Name() != "completion" { // Cobra's own text for each shell is long.
			commands = append(commands, cmd)
		}
	}
	for _, cmd := range commands[1:] {
		fmt.Fprintf(&page, "| [`%s`](#%s) | %s |\n", cmd.CommandPath(), strings.ReplaceAll(cmd.CommandPath(), " ", "-"), escaped(cmd.Short))
	}
	for _, cmd := range commands {
		describeCommand(&page, cmd)
	}
	return page.String()
}

func describeCommand(w io.Writer, cmd *cobra.Command) {
	usage := strings.TrimSuffix(cmd.UseLine(), " [flags]")
	var children []string
	for _, child := range commandsFrom(cmd)[1:] {
		children = append(children, child.Name())
	}
	if !cmd.HasParent() {
		usage += " COMMAND"
	} else if len(children) > 0 {
		usage += " " + strings.Join(children, "|")
	}
	fmt.Fprintf(w, "\n## %s\n\n```\n%s\n```\n", cmd.CommandPath(), usage)
	for paragraph := range strings.SplitSeq(strings.TrimSpace(cmp.Or(cmd.Long, cmd.Short+".")), "\n\n") {
		if strings.Contains("\n"+paragraph, "\n  ") { // It is laid out by hand.
			fmt.Fprintf(w, "\n```\n%s\n```\n", paragraph)
		} else {
			fmt.Fprintf(w, "\n%s\n", escaped(paragraph))
		}
	}
	if cmd.Example != "" {
		fmt.Fprintf(w, "\n```sh%s\n```\n", strings.ReplaceAll("\n"+cmd.Example, "\n  ", "\n"))
	}
	for i, flag := range ownFlags(cmd) {
		if i == 0 && !cmd.HasParent() {
			fmt.Fprint(w, "\nEvery command takes `--help`, `--json` and `--quiet`.\n")
		}
		if i == 0 {
			fmt.Fprint(w, "\n| Flag | Meaning |\n|---|---|\n")
		}
		describeFlag(w, flag)
	}
}

func describeFlag(w io.Writer, flag *pflag.Flag) {
	value, meaning := pflag.UnquoteUsage(flag)
	spelling := strings.TrimSpace("--" + flag.Name + " " + strings.ToUpper(value))
	if flag.Shorthand != "" {
		spelling = "-" + flag.Shorthand + ", " + spelling
	}
	if !zeroValue.MatchString(flag.DefValue) {
		meaning += " (default: " + flag.DefValue + ")"
	}
	if required(flag) {
		meaning += " (required)"
	}
	fmt.Fprintf(w, "| `%s` | %s |\n", spelling, escaped(meaning))
}

var (
	zeroValue = regexp.MustCompile(`^(|0|0s|false|\[\])$`)
	markup    = regexp.MustCompile("[*<|`$\\\\]")
)

func escaped(text string) string { return markup.ReplaceAllString(text, `\$0`) }
