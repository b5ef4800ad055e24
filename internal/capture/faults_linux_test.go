package capture

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"ovc.example/ovc/internal/testenv"
)

// ownSettings gives QEMU settings that a capture has to change.
func (q *bare) ownSettings() {
	q.run("migrate-set-capabilities", `{"capabilities": [{"capability": "xbzrle", "state": true}, {"capability": "pause-before-switchover", "state": true}]}`)
	q.run("migrate-set-parameters", `{"max-bandwidth": 12345, "downtime-limit": 1, "tls-creds": "absent"}`)
}

// step is the nth use of a command in a capture.
type step struct {
	command string
	nth     int
}

func TestAFailureAtAnyStepLeavesQEMUAsItWas(t *testing.T) {
	for name, args := range map[string][]string{"live": nil, "shared": sharedRAM, "paused": {"-S"}} {
		t.Run(name, func(t *testing.T) {
			q := newBare(t, halts).start(args...)
			q.ownSettings()
			before, parent := q.state(), t.TempDir()

			var mu sync.Mutex
			var seen []step
			var inject func(step) fault
			counts := map[string]int{}
			socket := proxy{rewrite: strings.NewReplacer(asIfKVM...), decide: func(command string) fault {
				mu.Lock()
				defer mu.Unlock()
				counts[command]++
				seen = append(seen, step{command, counts[command]})
				return inject(step{command, counts[command]})
			}}.start(t, q.socket)
			try := func(at step, how fault) (steps []step, err error) {
				ctx, cancel := context.WithCancel(bounded(t))
				defer cancel()
				mu.Lock()
				seen, counts, inject = nil, map[string]int{}, func(s step) fault {
					if s != at {
						return relay
					}
					if how == relay {
						cancel()
					}
					return how
				}
				mu.Unlock()
				out := filepath.Join(parent, "out")
				_, err = Run(ctx, Options{Socket: socket, Folder: out})
				when := fmt.Sprintf("after fault %d at %v (%v)", how, at, err)
				q.wantState(when, before)
				if err == nil {
					q.wantDisks(out)
					must(t, os.RemoveAll(out))
				}
				if left := names(t, parent); left != nil {
					t.Fatalf("%s, there is %v", when, left)
				}
				mu.Lock()
				defer mu.Unlock()
				return seen, err
			}

			steps, err := try(step{}, relay)
			must(t, err)
			// Polling repeats the same step.
			steps = slices.DeleteFunc(steps, func(s step) bool { return strings.HasPrefix(s.command, "query-") && s.nth > 2 })
			for _, at := range steps {
				for _, how := range []fault{refuse, cut, relay} {
					if _, err := try(at, how); err == nil && slices.Contains([]string{"stop", "migrate", "snapshot-save", "transaction", "cont"}, at.command) {
						t.Errorf("fault %d at %v went unnoticed", how, at)
					}
				}
			}
			for _, device := range []string{"virtio0", "-d /machine/peripheral/second/virtio-backend"} {
				// A write to an inactive disk would end QEMU.
				q.run("human-monitor-command", `{"command-line": "qemu-io `+device+` \"write -P 5 1M 4k\""}`)
			}
			testenv.Run(t, "qemu-io", "-r", "-U", "-f", "raw", "-c", "read -P 5 1M 4k", q.path("one.img"))
		})
	}
}

func TestAFullDiskFailsTheCaptureAlone(t *testing.T) {
	if os.Geteuid() != 0 {
		testenv.Missing(t, "the right to mount")
	}
	small := t.TempDir()
	testenv.Run(t, "mount", "-t", "tmpfs", "-o", "size=4k", "tmpfs", small)
	defer testenv.Run(t, "umount", small)
	for _, args := range [][]string{nil, sharedRAM, {"-S"}} {
		q := newBare(t, halts).start(args...)
		before, socket := q.state(), proxy{rewrite: strings.NewReplacer(asIfKVM...)}.start(t, q.socket)
		// The first has no room for the state, and the second mostly none for the disks.
		for _, size := range []string{"size=4k", "size=380k"} {
			testenv.Run(t, "mount", "-o", "remount,"+size, small)
			_, err := Run(bounded(t), Options{Socket: socket, Folder: small})
			wantError(t, err, "free some space")
			q.wantState("with a full disk", before)
			if left := names(t, small); left != nil {
				t.Fatalf("%v is left", left)
			}
		}
	}
}

func TestAGuestResumedByAnotherIsNoticed(t *testing.T) {
	q := newBare(t, halts).start("-S")
	socket := proxy{decide: func(command string) fault {
		if command == "transaction" {
			_, _ = q.control.Execute(t.Context(), "cont", "")
			_, _ = q.control.Execute(t.Context(), "stop", "")
		}
		return relay
	}}.start(t, q.socket)
	_, err := Run(bounded(t), Options{Socket: socket, Folder: t.TempDir()})
	wantError(t, err, "something else resumed")
}

func TestAGuestThatCannotBeResumedIsReportedAndClearedUpLater(t *testing.T) {
	q := newBare(t, halts).start()
	before, late := q.state(), false
	socket := proxy{decide: func(command string) fault {
		if late = late || command == "cont"; late && (command == "cont" || command == "job-dismiss") {
			return refuse
		}
		return relay
	}}.start(t, q.socket)
	out := t.TempDir()
	_, err := Run(bounded(t), Options{Socket: socket, Folder: out})
	wantError(t, err, "the guest may still be paused")
	q.run("cont", "")
	must(t, poll(bounded(t), func() (bool, error) { return strings.Count(q.run("query-jobs", ""), "concluded") == 2, nil }))
	_, err = Run(bounded(t), Options{Socket: q.socket, Folder: out})
	must(t, err)
	q.wantDisks(out)
	q.wantState("after the next capture", before)
}
