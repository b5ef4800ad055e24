package main

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"ovc.example/ovc/internal/testenv"
	"ovc.example/ovc/internal/testimage"
)

// waitForOutput returns once the process has a file open in dir, with or without a name.
func waitForOutput(t *testing.T, cmd *exec.Cmd, dir string) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); time.Sleep(time.Millisecond) {
		links, _ := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", cmd.Process.Pid))
		for _, link := range links {
			if target, _ := os.Readlink(link); strings.HasPrefix(target, dir+"/") {
				return
			}
		}
	}
	t.Fatal("the process opened no output")
}

func TestSignalsLeaveNoFile(t *testing.T) {
	compileSmallVM(t)
	overlay := readFile(t, "launch.ovc")
	testimage.WriteBytes(t, "slow.img", testimage.Text(1, 48<<20))
	for _, signal := range []syscall.Signal{syscall.SIGINT, syscall.SIGTERM, syscall.SIGKILL} {
		out := t.TempDir()
		for _, args := range [][]string{
			withBase("synth", "-", "-o", out),
			{"compile", "slow.img", "--best", "--threads", "1", "-o", filepath.Join(out, "slow.ovc")},
		} {
			cmd := process(t, args...)
			var stderr bytes.Buffer
			cmd.Stderr = &stderr
			// The pipe stalls just before its end, so synth is stopped with nearly all written.
			stdin, err := cmd.StdinPipe()
			if err != nil {
				t.Fatal(err)
			}
			if err := cmd.Start(); err != nil {
				t.Fatal(err)
			}
			if _, err := stdin.Write(overlay[:len(overlay)-1]); err != nil {
				t.Fatal(err)
			}
			waitForOutput(t, cmd, out)
			if err := cmd.Process.Signal(signal); err != nil {
				t.Fatal(err)
			}
			if err := cmd.Wait(); signal != syscall.SIGKILL && (cmd.ProcessState.ExitCode() != exitFailed || !strings.Contains(stderr.String(), "interrupted")) {
				t.Errorf("%s after %v: %v\n%s", args[0], signal, err, &stderr)
			}
			wantListing(t, out, nil)
		}
	}
}

func TestAHangUpIsIgnoredUnderNohup(t *testing.T) {
	testenv.Need(t, "nohup")
	compileSmallVM(t)
	overlay, out := readFile(t, "launch.ovc"), t.TempDir()
	cmd := process(t, withBase("synth", "-", "-o", out)...)
	nohup := exec.Command("nohup", cmd.Args...)
	var stderr bytes.Buffer
	cmd.Path, cmd.Args, cmd.Stderr = nohup.Path, nohup.Args, &stderr
	stdin, err := cmd.StdinPipe()
	if err = errors.Join(err, cmd.Start()); err != nil {
		t.Fatal(err)
	}
	_, errStart := stdin.Write(overlay[:len(overlay)-1])
	waitForOutput(t, cmd, out)
	errSignal := cmd.Process.Signal(syscall.SIGHUP)
	_, errEnd := stdin.Write(overlay[len(overlay)-1:])
	if err := errors.Join(errStart, errSignal, errEnd, stdin.Close(), cmd.Wait()); err != nil {
		t.Fatalf("%v\n%s", err, &stderr)
	}
	testimage.AssertEqual(t, "launch.img", filepath.Join(out, "launch.img"))
}

func TestFullDiskLeavesNoFileAndKeepsTheOldOne(t *testing.T) {
	t.Chdir(t.TempDir())
	testimage.WriteBytes(t, "launch.img", testimage.Noise(1, 3<<20))
	ovc(t, "compile", "launch.img").want(t, 0)
	testenv.Need(t, "unshare")
	for _, command := range []string{"compile launch.img", "synth launch.ovc"} {
		// A small tmpfs in a namespace of its own is a full disk that needs no root.
		cmd := process(t)
		script := `mkdir -p small && mount -t tmpfs -o size=1m none small && echo old >small/out || exit 99
			"$0" ` + command + ` -o small/out --force; echo "status $?" $(ls -A small) $(cat small/out)`
		shell := exec.CommandContext(t.Context(), "unshare", "--map-root-user", "--mount", "sh", "-c", script, cmd.Path)
		shell.Env = cmd.Env
		out, err := shell.CombinedOutput()
		if err != nil {
			testenv.Missing(t, fmt.Sprintf("a mount namespace (%v: %s)", err, out))
		}
		if !strings.Contains(string(out), "small/out: no space left") || !strings.HasSuffix(string(out), "status 1 out old\n") {
			t.Errorf("%s on a full disk:\n%s", command, out)
		}
	}
}
