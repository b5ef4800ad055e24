// Package testenv gives tests the outside tools that they check ovc against.
package testenv

import (
	"bytes"
	"context"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"
)

// commandDeadline bounds every tool that Run starts.
const commandDeadline = 5 * time.Minute

// Missing ends a test that lacks something from the machine. In CI (CI is set)
// that is a failure, and elsewhere a skip.
func Missing(t testing.TB, what string) {
	t.Helper()
	if os.Getenv("CI") != "" {
		t.Fatalf("%s is missing; scripts/test installs what the tests need", what)
	}
	t.Skipf("%s is missing; scripts/test installs what the tests need", what)
}

// Need calls Missing unless all the tools are on PATH.
func Need(t testing.TB, tools ...string) {
	t.Helper()
	for _, tool := range tools {
		if _, err := exec.LookPath(tool); err != nil {
			Missing(t, tool)
		}
	}
}

// Run runs a tool and returns its standard output. A failure ends the test.
func Run(t testing.TB, tool string, args ...string) string {
	t.Helper()
	return RunInput(t, nil, tool, args...)
}

// RunInput is Run with the given standard input.
func RunInput(t testing.TB, input []byte, tool string, args ...string) string {
	t.Helper()
	Need(t, tool)
	ctx, cancel := context.WithTimeout(context.Background(), commandDeadline)
	defer cancel()
	var stdout, stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, tool, args...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = bytes.NewReader(input), &stdout, &stderr
	if err := cmd.Run(); err != nil {
		t.Fatalf("%s %s: %v\n%s%s", tool, strings.Join(args, " "), err, tail(&stdout), tail(&stderr))
	}
	return stdout.String()
}

func tail(b *bytes.Buffer) []byte { return b.Bytes()[max(0, b.Len()-4000):] }
