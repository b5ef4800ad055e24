//go:build linux && (amd64 || arm64)

package faults

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"ovc.example/ovc/test/internal/ovctest"
)

// scenario is one command line, and how to tell what it left behind.
type scenario struct {
	*bench
	args []string
	// state checks that what is in the work folder is whole, and sums it up. After any fault
	// it must be as before the command or as after it. The default is the files' content.
	state func(*testing.T) string
	// killedBetween, if set, accepts more states after a kill.
	killedBetween func(before, after, now tree) bool
	// always, if set, checks after every run what is outside the work folder.
	always func(*testing.T)
	// killEverywhere kills also before the calls that change nothing.
	killEverywhere bool
}

// step is one call of a run. Threads race, so it is counted among its like and not among all.
type step struct {
	callKind
	path  string
	count int
}

func (s step) String() string { return fmt.Sprintf("%s %d of %s", s.name, s.count, s.path) }

// vital reports whether data may be lost if the step fails, so that ovc must not go on.
// From the others it may recover, as by reading again or by renaming where it cannot link.
func (s step) vital() bool {
	return slices.Contains([]string{"write", "truncate", "sync", "rename", "mkdir"}, s.name) && !inCache(s.path)
}

// fault is what happens at a step.
type fault struct {
	name    string
	verdict verdict
}

var (
	ioError  = fault{"an I/O error", verdict(unix.EIO)}
	fullDisk = fault{"a full disk", verdict(unix.ENOSPC)} // It stays full.
	killed   = fault{"a kill", kill}
)

// run resets the work folder and runs the command with a fault at one step. It returns the steps taken.
func (s scenario) run(t *testing.T, start tree, f fault, at step) (steps []step, _ outcome) {
	t.Helper()
	start.restore(t, s.work)
	counts, struck := map[step]int{}, false
	result := trap(t, s.work, append([]string{ovctest.Binary(t)}, s.args...), func(c call) verdict {
		path, ours := strings.CutPrefix(c.path+"/", s.dir+"/")
		if !ours && !strings.HasPrefix(c.path, "socket:") {
			return proceed
		}
		next := step{callKind: c.callKind, path: steady(filepath.Clean(path))}
		counts[next]++
		next.count = counts[next]
		steps = append(steps, next)
		if next == at || struck && f == fullDisk && next.effect == fills && ours {
			struck = true
			return f.verdict
		}
		return proceed
	})
	return steps, result
}

func (s scenario) faultsAt(at step) []fault {
	faults := []fault{ioError}
	if at.effect == fills && !strings.HasPrefix(at.path, "socket:") {
		faults = append(faults, fullDisk)
	}
	if at.effect != looks || s.killEverywhere {
		faults = append(faults, killed)
	}
	return faults
}

// sweep runs the command once for each fault at each of its steps, among which must be the named calls.
func (s scenario) sweep(t *testing.T, calls ...string) {
	if s.state == nil {
		s.state = func(t *testing.T) string { return readTree(t, s.work).results().String() }
	}
	inputs := readTree(t, s.inputs)
	j := judgement{scenario: s, start: readTree(t, s.work), before: s.state(t), states: map[string]string{}}
	steps, result := s.run(t, j.start, fault{}, step{})
	if j.end, j.after = readTree(t, s.work), s.state(t); result.status != 0 || j.after == j.before {
		t.Fatalf("with no fault, ovc ends with %d and leaves:\n%s\n%s", result.status, j.after, result.stderr)
	}
	wantSteps(t, steps, calls)
	runs, missed, survived := 0, 0, 0
	for _, at := range steps {
		for _, f := range s.faultsAt(at) {
			taken, result := s.run(t, j.start, f, at)
			if runs++; !slices.Contains(taken, at) {
				missed++ // The number of reads from a socket, for one, depends on timing.
				continue
			}
			if result.status == 0 {
				survived++
			}
			t.Run(f.name+" at "+at.String(), func(t *testing.T) { j.check(t, f, at, result) })
		}
	}
	t.Logf("%d steps, %d faults, of which %d were not reached and %d were survived", len(steps), runs, missed, survived)
	if missed > runs/4 {
		t.Errorf("%d of %d faults were not reached", missed, runs)
	}
	if now := readTree(t, s.inputs); now.String() != inputs.String() {
		t.Errorf("the inputs have changed to:\n%s", now)
	}
}

// wantSteps requires the named calls, and a sync between a write and a new name and after that.
func wantSteps(t *testing.T, steps []step, calls []string) {
	var kept string
	for _, at := range steps {
		calls = slices.DeleteFunc(calls, func(name string) bool { return name == at.name })
		if !inCache(at.path) && !strings.HasPrefix(at.path, "socket:") {
			kept += map[string]string{"write": "w", "copy": "w", "sync": "s", "link": "n", "rename": "n"}[at.name]
		}
	}
	if len(calls) > 0 || strings.Contains(kept, "wn") || !strings.HasSuffix(kept, "s") {
		t.Fatalf("the steps lack a sync, or the calls %v: %v", calls, steps)
	}
}

// judgement holds what the runs of a scenario are compared with.
type judgement struct {
	scenario
	start, end    tree
	before, after string
	states        map[string]string // by the files that had them, since many faults leave the same
}

func (j judgement) check(t *testing.T, f fault, at step, result outcome) {
	switch said := strings.HasPrefix(result.stderr, "ovc: ") && strings.Contains(result.stderr, unix.Errno(f.verdict).Error()); {
	case f == killed:
		if result.status != -1 {
			t.Errorf("ovc outlived it, and ended with %d", result.status)
		}
	case result.status == 0:
		if at.vital() {
			t.Error("ovc reports success")
		}
	case result.status != 1 || !said && !strings.HasPrefix(at.path, "socket:"):
		t.Errorf("ovc ends with %d, want 1 and the cause:\n%s", result.status, result.stderr)
	}
	if j.always != nil {
		j.always(t)
	}
	now := readTree(t, j.work)
	if litter := now.litter(); len(litter) > 0 && f != killed && at.name != "unlink" {
		t.Errorf("it leaves %v", litter)
	}
	state, known := j.states[now.String()]
	if !known {
		state = j.state(t)
		j.states[now.String()] = state
	}
	switch {
	case state == j.after:
	case result.status == 0:
		t.Errorf("ovc succeeds, and leaves:\n%s\nwant:\n%s", state, j.after)
	case state != j.before && (f != killed || j.killedBetween == nil || !j.killedBetween(j.start, j.end, now)):
		t.Errorf("it leaves:\n%s\nwant, as before:\n%s\nor, as after:\n%s", state, j.before, j.after)
	case !known:
		j.wantRetry(t)
	}
}

// wantRetry requires that nothing which a fault left behind is in the way of the same command.
func (j judgement) wantRetry(t *testing.T) {
	j.ovc(t, j.args...)
	if state := j.state(t); state != j.after {
		t.Errorf("another try leaves:\n%s\nwant:\n%s", state, j.after)
	}
}

// bench is a folder for a test. Commands run in work, and only read the inputs.
type bench struct{ dir, inputs, work string }

func newBench(t *testing.T) *bench {
	dir, err := filepath.EvalSymlinks(t.TempDir())
	must(t, err)
	b := &bench{dir, filepath.Join(dir, "in"), filepath.Join(dir, "work")}
	must(t, os.Mkdir(b.inputs, 0o777))
	must(t, os.Mkdir(b.work, 0o777))
	t.Chdir(b.work)
	t.Setenv("OVC_CACHE", filepath.Join(b.work, "cache"))
	writeVM(t, b.inputs)
	return b
}
