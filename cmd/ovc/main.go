// Command ovc compiles virtual machines into overlays and synthesizes them again.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime/debug"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"ovc.example/ovc/compile"
	"ovc.example/ovc/corpus"
	"ovc.example/ovc/internal/display"
	"ovc.example/ovc/overlay"
	"ovc.example/ovc/synth"
)

// Exit statuses.
const (
	exitFailed   = 1
	exitUsage    = 2
	exitDamaged  = 3
	exitTooLarge = 4
)

// moreCommands are those that a build tag adds.
var moreCommands []func(*app) *cobra.Command

func main() {
	if os.Getenv("GOGC") == "" {
		// The heap is a few large tables and reused buffers, so collecting often costs little.
		debug.SetGCPercent(15)
	}
	endings := []os.Signal{os.Interrupt, syscall.SIGTERM}
	if !signal.Ignored(syscall.SIGHUP) { // To ask for it would undo nohup.
		endings = append(endings, syscall.SIGHUP)
	}
	ctx, stop := signal.NotifyContext(context.Background(), endings...)
	context.AfterFunc(ctx, stop) // A second signal ends the process at once.
	os.Exit(run(ctx, os.Args[1:], &app{stdin: os.Stdin, stdout: os.Stdout, stderr: os.Stderr}))
}

func run(ctx context.Context, args []string, a *app) int {
	root := &cobra.Command{
		Use:   "ovc",
		Short: "Compile a virtual machine into a small overlay against a base, and synthesize it again",
		Long: `ovc ships a whole VM, disk and running memory, as a small overlay against a base
VM that the receiver already has. Try "ovc demo".

Exit status: 0 done, 1 failed, 2 wrong usage, 3 damaged data or wrong base,
4 over --max-size.`,
		Version:      version(),
		SilenceUsage: true, SilenceErrors: true,
		// Whatever fails before a command starts is a matter of usage.
		PersistentPreRunE: func(cmd *cobra.Command, _ []string) error {
			err := errors.Join(cmd.ValidateRequiredFlags(), cmd.ValidateFlagGroups())
			a.started = err == nil
			return err
		},
	}
	root.PersistentFlags().BoolVar(&a.json, "json", false, "print the result as JSON")
	root.PersistentFlags().BoolVarP(&a.quiet, "quiet", "q", false, "show no progress")
	root.AddCommand(
		a.captureCommand(), a.compileCommand(), a.reorderCommand(), a.withSwarm(a.synthCommand()), a.verifyCommand(), a.inspectCommand(), a.reportCommand(),
		a.serveCommand(), a.mountCommand(), a.cloneCommand(), a.commitCommand(), a.flattenCommand(),
		a.pushCommand(), a.pullCommand(), a.lsCommand(), a.seedCommand(), a.libraryCommand(), a.demoCommand(), a.versionCommand(),
	)
	for _, command := range moreCommands {
		root.AddCommand(command(a))
	}
	root.SetArgs(args)
	root.SetOut(a.stdout)
	root.SetErr(a.stderr)
	root.InitDefaultCompletionCmd()
	for _, group := range root.Commands() {
		// Cobra answers an unknown subcommand of a mere group with help and success.
		if group.HasSubCommands() && !group.Runnable() {
			group.Args, group.RunE = cobra.NoArgs, func(cmd *cobra.Command, _ []string) error { return cmd.Help() }
		}
	}

	cmd, err := root.ExecuteContextC(ctx)
	a.clearProgress()
	if err == nil {
		return 0
	}
	if !a.started {
		err = usageError{err}
	}
	if ctx.Err() != nil && errors.Is(err, context.Canceled) {
		err = errors.New("interrupted")
	}
	return explain(a.stderr, cmd, err)
}

// usageError is a command line that makes no sense.
type usageError struct{ error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

// explain prints an error and returns its exit status.
func explain(w io.Writer, cmd *cobra.Command, err error) int {
	lines := strings.Split(strings.TrimSpace(strings.ReplaceAll(err.Error(), "\t", "  ")), "\n")
	for i, line := range lines {
		lines[i] = display.Text(line)
	}
	fmt.Fprintln(w, "ovc:", strings.Join(lines, "\n"))
	if _, ok := errors.AsType[usageError](err); ok {
		fmt.Fprintf(w, "Run \"%s --help\" for usage.\n", cmd.CommandPath())
		return exitUsage
	}
	if tooLarge, ok := errors.AsType[*compile.TooLargeError](err); ok {
		printLargest(w, tooLarge.Overlay)
		return exitTooLarge
	}
	if errors.Is(err, overlay.ErrDamaged) || errors.Is(err, synth.ErrWrongBase) || errors.Is(err, corpus.ErrDamaged) || errors.Is(err, corpus.ErrStale) {
		return exitDamaged
	}
	return exitFailed
}
