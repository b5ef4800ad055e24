// Package capture copies the disks, memory and device state of a running QEMU
// as they are at one moment, and lets the guest go on.
//
// QEMU opens no path for it. All data comes over sockets that are passed
// through the monitor, so QEMU's user, folder and image formats do not matter.
package capture

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"

	"ovc.example/ovc/internal/atomicfile"
	"ovc.example/ovc/internal/progress"
	"ovc.example/ovc/internal/qmp"
)

// Options say which QEMU to capture, and where to.
type Options struct {
	// Socket is the path of a QMP monitor's Unix socket.
	Socket string
	// Folder gets the files, and is created if need be.
	Folder string
	// Force replaces the files of an earlier capture.
	Force    bool
	Progress progress.Func
}

// Result says what was captured.
type Result struct {
	// Disks are raw images, the hard disks first.
	Disks []File `json:"disks"`
	// Memory is the raw RAM if there is a State, and otherwise a whole migration stream.
	Memory File `json:"memory"`
	// State is a migration stream without the RAM.
	State *File `json:"state,omitempty"`
	// Running is false for a guest that was paused, and still is.
	Running bool `json:"running"`
	// PausedSeconds is how long a running guest stood still.
	PausedSeconds float64 `json:"paused_seconds"`
	// Notes say what a user might not expect, such as a drive that was left out.
	Notes []string `json:"notes"`
	// Compile is the command line that makes an overlay of the files. Without a disk there is none.
	Compile []string `json:"compile,omitempty"`
}

// File is one output.
type File struct {
	Path string `json:"path"`
	Size int64  `json:"size"`
	// Device is QEMU's name for a disk.
	Device string `json:"device,omitempty"`
}

// session is one capture.
type session struct {
	opts    Options
	monitor *qmp.Client
	result  Result

	disks   []*disk
	ram     *ram // nil if the RAM is to be in the stream
	live    bool // the stream comes from a live migration, and not from a snapshot
	stream  *sink
	outputs *atomicfile.Outputs
	server  *server
	changes changes
}

// Run captures the guest. The files are private, and appear together or not at all.
// Whatever happens, ctx ending included, it puts QEMU back as it was or says that it could not.
func Run(ctx context.Context, opts Options) (*Result, error) {
	s := &session{opts: opts, result: Result{Disks: []File{}, Notes: []string{}}}
	defer s.close()
	if err := s.connect(ctx); err != nil {
		return nil, err
	}
	if err := s.checkIdle(ctx); err != nil {
		return nil, err
	}
	err := s.capture(ctx)
	if undone := s.restore(context.WithoutCancel(ctx)); undone != nil {
		if errors.Is(err, context.Canceled) {
			err = errors.New("interrupted") // A caller would take a cancellation to have left nothing behind.
		}
		return nil, errors.Join(err, undone)
	}
	if err == nil {
		err = s.outputs.PublishChecked(func([]string) error { return ctx.Err() })
	}
	if err != nil {
		return nil, err
	}
	s.describe()
	return &s.result, nil
}

func (s *session) capture(ctx context.Context) error {
	if err := s.prepare(ctx); err != nil {
		return err
	}
	resumes := s.monitor.Pauses().Resumes
	save := s.snapshotState
	if s.live {
		save = s.migrateState
	}
	// This stops the guest, until resume.
	if err := save(ctx); err != nil {
		return err
	}
	if err := s.ram.update(ctx, nil); err != nil {
		return err
	}
	if err := s.startBackups(ctx); err != nil {
		return err
	}
	if s.monitor.Pauses().Resumes != resumes {
		return errors.New("something else resumed the guest in the middle of the capture; try again")
	}
	if err := s.resume(ctx); err != nil {
		return err
	}
	s.result.PausedSeconds = s.monitor.Pauses().Last.Seconds()
	if err := s.restoreSettings(ctx); err != nil {
		return err
	}
	if err := s.awaitBackups(ctx); err != nil || s.live {
		return err
	}
	return s.finishSnapshot(ctx)
}

// prepare does all that can be done before the guest is disturbed.
func (s *session) prepare(ctx context.Context) error {
	if err := s.removeJobsAndNodes(ctx); err != nil {
		return fmt.Errorf("clearing what an earlier capture left: %w", err)
	}
	if err := s.findDisks(ctx); err != nil {
		return err
	}
	qemu, err := s.findProcess(ctx)
	if err != nil {
		return err
	}
	if err := s.findRAM(ctx, qemu); err != nil {
		return err
	}
	nodes, err := s.nodes(ctx)
	if err != nil {
		return err
	}
	if err := s.chooseLive(ctx, qemu, nodes); err != nil {
		return err
	}
	if err := s.createOutputs(qemu, nodes); err != nil {
		return err
	}
	if err := s.startServer(); err != nil {
		return err
	}
	if err := s.ram.update(ctx, s.opts.Progress); err != nil {
		return err
	}
	return s.changeSettings(ctx)
}

func (s *session) close() {
	if s.monitor != nil {
		s.monitor.Close()
	}
	s.server.stop()
	s.ram.close()
	if s.outputs != nil {
		s.outputs.Discard()
	}
}

// pass gives QEMU one end of a new socket under a name, and returns the other.
func (s *session) pass(ctx context.Context, name string) (ours net.Conn, theirs fs.FileInfo, err error) {
	ours, file, err := socketPair()
	if err != nil {
		return nil, nil, err
	}
	defer file.Close()
	s.changes.passed = append(s.changes.passed, name)
	ctx, cancel := limited(ctx)
	defer cancel()
	if theirs, err = file.Stat(); err == nil {
		err = s.monitor.SendFile(ctx, name, file)
	}
	if _, refused := errors.AsType[*qmp.Error](err); refused {
		err = fmt.Errorf("%w; give --qmp QEMU's own socket, since a relay passes no sockets on", err)
	}
	if err != nil {
		_ = ours.Close()
		return nil, nil, err
	}
	return ours, theirs, nil
}
