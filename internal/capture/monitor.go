package capture

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"time"

	"ovc.example/ovc/internal/qmp"
)

const (
	// prefix starts the name of every job, node and socket that a capture adds.
	prefix = "ovc-capture-"

	oldestQEMU    = 6
	greetingLimit = 20 * time.Second
	// replyLimit is long because QEMU answers nothing while it flushes disks or writes the last of the RAM.
	replyLimit = 15 * time.Minute
)

var (
	errNoGreeting = errors.New("QEMU sends no greeting; a monitor serves one client at a time, so close the other or add a -qmp socket")
	errNoReply    = fmt.Errorf("QEMU has not answered in %v", replyLimit)
)

func (s *session) connect(ctx context.Context) error {
	ctx, cancel := context.WithTimeoutCause(ctx, greetingLimit, errNoGreeting)
	defer cancel()
	conn, err := new(net.Dialer).DialContext(ctx, "unix", s.opts.Socket)
	if failed, ok := errors.AsType[*net.OpError](err); ok {
		return fmt.Errorf("%s: %w; start QEMU with -qmp unix:SOCKET,server=on,wait=off", s.opts.Socket, failed.Err)
	} else if err != nil {
		return err
	}
	monitor, err := qmp.Open(ctx, conn)
	switch {
	case errors.Is(err, qmp.ErrNotQMP):
		return fmt.Errorf("%s: %w; give the socket of -qmp, not that of -monitor or -serial", s.opts.Socket, qmp.ErrNotQMP)
	case err != nil:
		return fmt.Errorf("%s: %w", s.opts.Socket, err)
	}
	s.monitor = monitor
	return nil
}

func limited(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithTimeoutCause(ctx, replyLimit, errNoReply)
}

func query[Result any](ctx context.Context, s *session, command, arguments string) (Result, error) {
	ctx, cancel := limited(ctx)
	defer cancel()
	return qmp.Query[Result](ctx, s.monitor, command, arguments)
}

// do runs a command that has no result.
func (s *session) do(ctx context.Context, command, arguments string) error {
	_, err := query[struct{}](ctx, s, command, arguments)
	return err
}

// refusedWith reports whether err is a refusal by QEMU that has any of the phrases.
func refusedWith(err error, phrases ...string) bool {
	refusal, ok := errors.AsType[*qmp.Error](err)
	return ok && slices.ContainsFunc(phrases, func(phrase string) bool { return strings.Contains(refusal.Description, phrase) })
}

// poll calls check until it is done or fails: at first often, since the guest may be waiting.
func poll(ctx context.Context, check func() (done bool, err error)) error {
	for wait := time.Millisecond; ; wait = min(2*wait, 16*time.Millisecond) {
		if done, err := check(); done || err != nil {
			return err
		}
		select {
		case <-time.After(wait):
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

// settledStatus returns the guest's run state, once no migration is about to change it.
func (s *session) settledStatus(ctx context.Context) (status string, err error) {
	ctx, cancel := limited(ctx)
	defer cancel()
	err = poll(ctx, func() (bool, error) {
		reply, err := query[struct{ Status string }](ctx, s, "query-status", "")
		status = reply.Status
		return status != "finish-migrate", err
	})
	return status, err
}

// checkIdle refuses a QEMU that is in the middle of something. It changes nothing.
func (s *session) checkIdle(ctx context.Context) error {
	if s.monitor.Major < oldestQEMU {
		return fmt.Errorf("%s: this is QEMU %d, and a capture needs %d.0 or later", s.opts.Socket, s.monitor.Major, oldestQEMU)
	}
	migration, err := s.migration(ctx)
	if err != nil {
		return err
	}
	if !migration.ended() {
		return errors.New("the guest is being migrated or saved; wait for that to end")
	}
	if len(migration.Blockers) > 0 {
		return fmt.Errorf("QEMU cannot save this guest: %s; remove the cause (qemu-img converts a disk to qcow2), or shut the guest down and compile its disk", qmp.Shorten(strings.Join(migration.Blockers, "; ")))
	}
	jobs, err := s.jobs(ctx)
	if err != nil {
		return err
	}
	if i := slices.IndexFunc(jobs, func(j job) bool { return !j.concluded() }); i >= 0 {
		return fmt.Errorf("QEMU is running the job %q; wait for it to end, or cancel it", qmp.Shorten(jobs[i].ID))
	}
	status, err := s.settledStatus(ctx)
	if err == nil && !slices.Contains([]string{"running", "paused", "prelaunch"}, status) {
		return fmt.Errorf("the guest's state is %q; resume or pause it first", qmp.Shorten(status))
	}
	s.result.Running = status == "running"
	return err
}
