package capture

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"ovc.example/ovc/internal/qmp"
)

const restoreAttempts = 3

// changes are what may have been done to QEMU. Each is noted before it is asked
// for, since a command whose reply is lost can still have run.
type changes struct {
	passed       []string     // the names of sockets
	capabilities []capability // as they were
	parameters   parameters   // as they were
	migrating    bool
	stopped      bool
}

// restore undoes all changes, on a new connection if the old one fails. The guest comes first.
func (s *session) restore(ctx context.Context) (err error) {
	ctx, cancel := limited(ctx)
	defer cancel()
	for attempt := range restoreAttempts {
		if attempt > 0 {
			s.monitor.Close()
			if failed := s.connect(ctx); failed != nil {
				err = failed
				continue
			}
		}
		err = nil
		for _, step := range []func(context.Context) error{s.endMigration, s.resume, s.removeJobsAndNodes, s.restoreSettings, s.closeSockets} {
			if failed := step(ctx); err == nil {
				err = failed
			}
		}
		if err == nil {
			return nil
		}
	}
	if s.changes.stopped {
		return fmt.Errorf("the guest may still be paused: %w; if QEMU is alive, send it the command cont", err)
	}
	return fmt.Errorf("QEMU could not be put back as it was: %w; the next capture removes the jobs and nodes named %s*", err, prefix)
}

// resume lets the guest go on if it was stopped here. QEMU then takes back all its disks and their locks.
func (s *session) resume(ctx context.Context) error {
	if !s.changes.stopped {
		return nil
	}
	if s.changes.migrating {
		return errors.New("the migration has not ended, and could stop the guest again")
	}
	status, err := s.settledStatus(ctx)
	// QEMU restarts the guest after a failed migration, perhaps without its disks.
	// In any other state, the guest has stopped for a reason of its own.
	if err == nil && slices.Contains([]string{"postmigrate", "paused", "running"}, status) {
		err = s.do(ctx, "cont", "")
	}
	s.changes.stopped = err != nil
	return err
}

func (s *session) closeSockets(ctx context.Context) error {
	for ; len(s.changes.passed) > 0; s.changes.passed = s.changes.passed[1:] {
		// The command that takes a socket also takes its name.
		if err := s.do(ctx, "closefd", `{"fdname": `+qmp.Quote(s.changes.passed[0])+`}`); err != nil && !refusedWith(err, "not found") {
			return err
		}
	}
	return nil
}

// job is an entry of query-jobs.
type job struct{ ID, Status, Error string }

func (j job) concluded() bool { return j.Status == "concluded" }

func (s *session) jobs(ctx context.Context) ([]job, error) {
	return query[[]job](ctx, s, "query-jobs", "")
}

func (s *session) ownJobs(ctx context.Context) ([]job, error) {
	jobs, err := s.jobs(ctx)
	return slices.DeleteFunc(jobs, func(j job) bool { return !strings.HasPrefix(j.ID, prefix) }), err
}

// node is an entry of query-named-block-nodes.
type node struct {
	Name   string `json:"node-name"`
	Driver string `json:"drv"`
	File   string
}

func (s *session) nodes(ctx context.Context) ([]node, error) {
	return query[[]node](ctx, s, "query-named-block-nodes", `{"flat": true}`)
}

// removeJobsAndNodes goes by their names, so it also finds those of a capture that was killed.
func (s *session) removeJobsAndNodes(ctx context.Context) error {
	err := poll(ctx, func() (bool, error) {
		jobs, err := s.ownJobs(ctx)
		for _, j := range jobs {
			command := "job-dismiss"
			if !j.concluded() {
				command = "job-cancel"
			}
			// A job may move on between the question and the command.
			if err := s.do(ctx, command, `{"id": `+qmp.Quote(j.ID)+`}`); err != nil && !refusedWith(err, "cannot accept command verb") {
				return false, err
			}
		}
		return len(jobs) == 0, err
	})
	if err != nil {
		return err
	}
	nodes, err := s.nodes(ctx)
	for _, n := range nodes {
		if strings.HasPrefix(n.Name, prefix) {
			if err := s.do(ctx, "blockdev-del", `{"node-name": `+qmp.Quote(n.Name)+`}`); err != nil {
				return err
			}
		}
	}
	return err
}
