package capture

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"golang.org/x/sync/errgroup"

	"ovc.example/ovc/internal/qmp"
)

const (
	streamName = prefix + "stream"

	// maxPasses is how often RAM is gone through before a guest that keeps changing it is stopped anyway.
	maxPasses = 5
	// drainLimit bounds the wait for the end of a stream that QEMU has sent whole.
	drainLimit  = 2 * time.Minute
	cancelAfter = 10 * time.Second
	// setActiveSince is the first QEMU with blockdev-set-active.
	setActiveSince = 10
)

// migration is the reply to query-migrate.
type migration struct {
	Status   string
	Error    string   `json:"error-desc"`
	Blockers []string `json:"blocked-reasons"`
	RAM      struct {
		Total, Remaining, Transferred int64
		Passes                        int64 `json:"dirty-sync-count"`
	}
}

func (m migration) ended() bool {
	return slices.Contains([]string{"", "none", "completed", "failed", "cancelled"}, m.Status)
}

func (s *session) migration(ctx context.Context) (migration, error) {
	return query[migration](ctx, s, "query-migrate", "")
}

// chooseLive decides whether the RAM is sent while the guest runs, which keeps the pause short.
func (s *session) chooseLive(ctx context.Context, qemu process, nodes []node) error {
	if !s.result.Running || s.ram != nil {
		return nil
	}
	// It takes the kernel to track the guest's writes. The emulator of QEMU 7.2
	// misses some, and nothing would detect that.
	kvm, err := query[struct{ Enabled bool }](ctx, s, "query-kvm", "")
	if err != nil || !kvm.Enabled {
		return err
	}
	// A migration ends with QEMU giving up its images. Without them back, the guest could not go on.
	if s.live = qemu.canReopen(nodes); !s.live {
		s.note("the guest stood still while its RAM was copied, because QEMU might not have been able to reopen its disks after a live migration")
	}
	return nil
}

// migrateState takes the stream of a running guest, and leaves that stopped with its disks ready to be copied.
func (s *session) migrateState(ctx context.Context) error {
	conn, _, err := s.pass(ctx, streamName)
	if err != nil {
		return err
	}
	defer conn.Close()
	s.changes.stopped = true
	group, running := errgroup.WithContext(ctx)
	// Hanging up frees a QEMU that waits to write, and so cannot answer.
	defer context.AfterFunc(running, func() { _ = conn.Close() })()
	group.Go(func() error { return s.stream.receive(conn) })
	group.Go(func() error {
		err := s.migrate(running)
		_ = conn.SetReadDeadline(time.Now().Add(drainLimit)) // It fails only where the read will.
		return err
	})
	if err := group.Wait(); err != nil {
		return cmp.Or(ctx.Err(), err)
	}
	if status, err := s.settledStatus(ctx); err != nil || status != "postmigrate" {
		return cmp.Or(err, fmt.Errorf("the guest's state became %q in the middle of the capture; try again", qmp.Shorten(status)))
	}
	return s.activateDisks(ctx)
}

func (s *session) migrate(ctx context.Context) error {
	s.changes.migrating = true
	if err := s.do(ctx, "migrate", `{"uri": "fd:`+streamName+`"}`); err != nil {
		return err
	}
	var advance func(int64)
	var shown int64
	hurried := false
	return poll(ctx, func() (bool, error) {
		m, err := s.migration(ctx)
		switch {
		case err != nil:
			return false, err
		case m.Status == "completed":
			s.changes.migrating = false
			return true, nil
		case m.ended():
			return false, fmt.Errorf("QEMU could not save the guest: %s", qmp.Shorten(cmp.Or(m.Error, "its migration ended as "+strconv.Quote(m.Status)+"; see QEMU's own output")))
		case !hurried && (m.RAM.Passes > maxPasses || m.RAM.Transferred/2 > m.RAM.Total):
			hurried = true
			return false, s.setParameters(ctx, parameters{Downtime: new(uint64(longestDowntime))})
		}
		if done := m.RAM.Total - m.RAM.Remaining; done > shown {
			if advance == nil {
				advance = s.opts.Progress.Stage("copying memory", m.RAM.Total)
			}
			advance(done - shown)
			shown = done
		}
		return false, nil
	})
}

// endMigration waits for a migration to fail on its closed socket. Cancelling comes
// last, since QEMU 7.2 may then restart the guest without taking its disks back.
func (s *session) endMigration(ctx context.Context) error {
	if !s.changes.migrating {
		return nil
	}
	patience := time.After(cancelAfter)
	return poll(ctx, func() (bool, error) {
		select {
		case <-patience:
			return false, s.do(ctx, "migrate_cancel", "")
		default:
		}
		m, err := s.migration(ctx)
		s.changes.migrating = err != nil || !m.ended()
		return !s.changes.migrating, err
	})
}

// activateDisks has QEMU take back the images that it gave up for the migration's
// receiver. Left to cont, that would reopen them under the backups' reads.
func (s *session) activateDisks(ctx context.Context) error {
	if s.monitor.Major >= setActiveSince {
		return s.do(ctx, "blockdev-set-active", `{"active": true}`)
	}
	// Older versions do it as the first step of an export. This one is then
	// refused, for its name if there is a server at all, so nothing is ever exported.
	name := qmp.Quote(fmt.Sprintf("%4097s", ""))
	for _, d := range s.disks {
		err := s.do(ctx, "block-export-add", fmt.Sprintf(`{"type": "nbd", "id": "%sexport", "node-name": %s, "name": %s}`, prefix, qmp.Quote(d.node), name))
		if !refusedWith(err, "server not running", "export name") {
			return cmp.Or(err, errors.New("QEMU accepted an export that it should have refused"))
		}
	}
	return nil
}
