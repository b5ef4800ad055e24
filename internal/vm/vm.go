package vm

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"

	"ovc.example/ovc/internal/qmp"
	"ovc.example/ovc/internal/shell"
)

// VM is a running guest. Its methods are for one goroutine at a time. After a
// wait has timed out, only Close is of use.
type VM struct {
	config  Config
	dir     string
	process *process
	console *console
	monitor *qmp.Client
}

// Boot starts the VM in dir from power-on and waits for its shell. QEMU creates
// MemoryFile if there is none. It is killed when ctx ends or this process dies.
func Boot(ctx context.Context, config Config, dir string) (*VM, error) {
	return start(ctx, config, dir, nil, func(ctx context.Context, v *VM) error {
		_, err := v.console.expect(ctx, config.Ready)
		return err
	})
}

// Resume continues the suspended VM in dir, which may be a FUSE mount. It
// changes the files there: resume a Copy to keep them. ctx is as for Boot.
func Resume(ctx context.Context, config Config, dir string) (*VM, error) {
	for _, name := range config.files() {
		// QEMU would make up for a missing MemoryFile with zeros.
		if _, err := os.Stat(filepath.Join(dir, name)); err != nil {
			return nil, fmt.Errorf("no suspended VM: %w", err)
		}
	}
	return start(ctx, config, dir, []string{"-incoming", "defer"}, func(ctx context.Context, v *VM) error {
		if err := v.loadState(ctx, filepath.Join(dir, config.stateFile())); err != nil {
			return err
		}
		_, err := v.monitor.Execute(ctx, "cont", "")
		return err
	})
}

func start(ctx context.Context, config Config, dir string, args []string, finish func(context.Context, *VM) error) (*VM, error) {
	serial, err := newSocket()
	if err != nil {
		return nil, err
	}
	defer serial.remove()
	monitor, err := newSocket()
	if err != nil {
		return nil, err
	}
	defer monitor.remove()
	args = append(args, "-serial", "unix:"+escapeOption(serial.path), "-qmp", "unix:"+escapeOption(monitor.path))
	v := &VM{config: config, dir: dir}
	v.process = startProcess(ctx, config.Arch.Emulator(), append(config.args(dir), args...))

	ctx, cancel := context.WithTimeout(ctx, config.timeout())
	defer cancel()
	if err = v.connect(ctx, serial, monitor); err == nil {
		err = finish(ctx, v)
	}
	if err != nil {
		defer v.Close()
		return nil, fmt.Errorf("starting the VM in %s: %w", dir, v.process.explain(err))
	}
	return v, nil
}

func (v *VM) connect(ctx context.Context, serial, monitor *socket) error {
	conn, err := serial.accept(ctx, v.process)
	if err != nil {
		return err
	}
	v.console = newConsole(conn)
	if conn, err = monitor.accept(ctx, v.process); err != nil {
		return err
	}
	v.monitor, err = qmp.Open(ctx, conn)
	return err
}

// Exec runs a shell command as root and returns its exit status and its output,
// standard error included. The command has a subshell of its own and no input.
// What it starts with & lives on, and should have its output redirected.
func (v *VM) Exec(ctx context.Context, command string) (output string, status int, err error) {
	ctx, cancel := context.WithTimeout(ctx, v.config.timeout())
	defer cancel()
	// The empty quotes keep an echo of this line from matching the markers.
	id := rand.Text()[:8]
	line := fmt.Sprintf(`echo begin''%s; (eval %s) </dev/null 2>&1; echo end''%[1]s$?.`, id, shell.Quote(command))
	fail := func(err error) (string, int, error) {
		return "", 0, fmt.Errorf("running `%s` in the guest: %w", command, v.process.explain(err))
	}
	if err := v.console.send(ctx, line); err != nil {
		return fail(err)
	}
	var before [3]string
	for i, marker := range []string{"begin" + id + "\n", "end" + id, "."} {
		if before[i], err = v.console.expect(ctx, marker); err != nil {
			return fail(err)
		}
	}
	if status, err = strconv.Atoi(before[2]); err != nil {
		return fail(err)
	}
	return before[1], status, nil
}

// Run is Exec for a command that must exit with status 0.
func (v *VM) Run(ctx context.Context, command string) (string, error) {
	output, status, err := v.Exec(ctx, command)
	if err == nil && status != 0 {
		err = fmt.Errorf("`%s` exited with %d in the guest:\n%s", command, status, tail([]byte(output)))
	}
	return output, err
}

var kernelComplaint = regexp.MustCompile(`(?m)^.*(\bBUG\b|Oops|Bad page|WARNING: CPU|general protection|` +
	`list_(add|del) corruption|pagealloc: |EXT4-fs error|I/O error|segfault).*$`)

// CheckKernelLog fails if dmesg shows signs of damaged memory or a damaged disk.
func (v *VM) CheckKernelLog(ctx context.Context) error {
	log, err := v.Run(ctx, "dmesg | cat") // The pipe keeps colours out.
	if err != nil {
		return err
	}
	if lines := kernelComplaint.FindAllString(log, 20); lines != nil {
		return errors.New("the guest's kernel complains:\n" + strings.Join(lines, "\n"))
	}
	return nil
}

// QMP runs a monitor command and returns its result. arguments is a JSON object or empty.
func (v *VM) QMP(ctx context.Context, command, arguments string) (json.RawMessage, error) {
	ctx, cancel := context.WithTimeout(ctx, v.config.timeout())
	defer cancel()
	return v.monitor.Execute(ctx, command, arguments)
}

// Suspend stops the guest wherever it is, writes StateFile and ends QEMU.
func (v *VM) Suspend(ctx context.Context) error {
	defer v.Close()
	ctx, cancel := context.WithTimeout(ctx, v.config.timeout())
	defer cancel()
	if _, err := v.monitor.Execute(ctx, "stop", ""); err != nil {
		return v.process.explain(err)
	}
	if err := v.saveState(ctx, filepath.Join(v.dir, v.config.stateFile())); err != nil {
		return v.process.explain(err)
	}
	_, _ = v.monitor.Execute(ctx, "quit", "") // QEMU may be gone before it replies.
	return v.process.wait(ctx)
}

// Reboot restarts the guest cleanly and waits for its shell. RAM keeps its content.
func (v *VM) Reboot(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, v.config.timeout())
	defer cancel()
	if err := v.console.send(ctx, "reboot"); err != nil {
		return err
	}
	_, err := v.console.expect(ctx, v.config.Ready)
	return err
}

// PowerOff has the guest unmount its disk and shut down, and waits for QEMU to end.
func (v *VM) PowerOff(ctx context.Context) error {
	defer v.Close()
	ctx, cancel := context.WithTimeout(ctx, v.config.timeout())
	defer cancel()
	if err := v.console.send(ctx, "poweroff"); err != nil {
		return err
	}
	if _, err := v.console.expect(ctx, "reboot: Power down"); err != nil {
		return fmt.Errorf("powering off: %w", err)
	}
	return v.process.wait(ctx)
}

// Close pulls the plug, if the VM is still running. It may be called again.
func (v *VM) Close() {
	v.process.kill()
	// Even a killed QEMU can hang on a FUSE mount that does not answer.
	ctx, cancel := context.WithTimeout(context.Background(), v.config.timeout())
	defer cancel()
	_ = v.process.wait(ctx)
	if v.console != nil {
		_ = v.console.conn.Close()
	}
	if v.monitor != nil {
		v.monitor.Close()
	}
}
