package capture

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"

	"ovc.example/ovc/internal/qmp"
)

const (
	maxDisks    = 200
	maxDiskSize = 1 << 50
)

// disk is a drive of the guest, and the target to which QEMU's backup job writes each of its bytes once.
type disk struct {
	device, node string
	sink
	firstError
	received atomic.Int64
}

// drive is an entry of query-block.
type drive struct {
	Device, Qdev string
	Removable    bool
	Inserted     *struct {
		Node          string `json:"node-name"`
		RO, Encrypted bool
		Image         struct {
			Size int64 `json:"virtual-size"`
		}
	}
}

func (s *session) findDisks(ctx context.Context) error {
	drives, err := query[[]drive](ctx, s, "query-block", "")
	if err != nil {
		return err
	}
	drives = slices.DeleteFunc(drives, func(d drive) bool { return d.Inserted == nil || d.Qdev == "" })
	if len(drives) > maxDisks {
		return fmt.Errorf("the guest has %d drives, and a capture takes %d", len(drives), maxDisks)
	}
	var others []*disk
	for _, d := range drives {
		name := qmp.Shorten(cmp.Or(d.Device, strings.TrimSuffix(strings.TrimPrefix(d.Qdev, "/machine/peripheral/"), "/virtio-backend")))
		found := &disk{device: name, node: d.Inserted.Node, sink: sink{size: d.Inserted.Image.Size}}
		hardDisk := !d.Removable && !strings.HasPrefix(d.Device, "pflash") && !strings.Contains(d.Qdev, ".flash")
		switch {
		case found.size < 0 || found.size > maxDiskSize:
			return fmt.Errorf("the drive %s claims %d bytes, and a capture takes up to 1 PiB", name, found.size)
		case slices.ContainsFunc(slices.Concat(s.disks, others), func(seen *disk) bool { return seen.node == found.node }):
			continue
		case hardDisk:
			s.disks = append(s.disks, found)
		case d.Inserted.RO:
			s.note("%s is a read-only medium or firmware, and is left out; give it to QEMU again to resume", name)
			continue
		default:
			others = append(others, found)
		}
		if d.Inserted.Encrypted {
			s.note("%s is encrypted, and its copy is not", name)
		}
	}
	s.disks = append(s.disks, others...)
	return nil
}

func (s *session) note(format string, args ...any) {
	s.result.Notes = append(s.result.Notes, fmt.Sprintf(format, args...))
}

func backupName(number int) string { return fmt.Sprint(prefix, number) }

// startBackups fixes the disks' content. From then on QEMU sends a block before it lets the guest change it.
func (s *session) startBackups(ctx context.Context) error {
	var actions []string
	for i, d := range s.disks {
		target, err := s.connectExport(ctx, backupName(i))
		if err != nil {
			return err
		}
		if err := s.do(ctx, "blockdev-add", fmt.Sprintf(`{"node-name": %q, %s}`, backupName(i), target)); err != nil {
			return err
		}
		actions = append(actions, fmt.Sprintf(`{"type": "blockdev-backup", "data": {"job-id": %q, "target": %[1]q, "device": %s, "sync": "full", "auto-dismiss": false}}`,
			backupName(i), qmp.Quote(d.node)))
	}
	return s.do(ctx, "transaction", `{"actions": [`+strings.Join(actions, ",")+`]}`)
}

func (s *session) awaitBackups(ctx context.Context) error {
	var total, shown int64
	for _, d := range s.disks {
		total += d.size
	}
	advance := s.opts.Progress.Stage("copying disks", total)
	err := s.awaitJobs(ctx, len(s.disks), "copy a disk", func() (err error) {
		var received int64
		for _, d := range s.disks {
			received, err = received+d.received.Load(), cmp.Or(err, d.failure())
		}
		advance(received - shown)
		shown = received
		return err
	})
	for _, d := range s.disks {
		if received := d.received.Load(); err == nil && received != d.size {
			err = fmt.Errorf("QEMU sent %d bytes of %s, which has %d", received, d.device, d.size)
		}
	}
	return err
}

// awaitJobs waits for this capture's jobs to succeed. After each look at them it
// calls check, whose error comes first as the likely cause of theirs.
func (s *session) awaitJobs(ctx context.Context, count int, purpose string, check func() error) error {
	return poll(ctx, func() (bool, error) {
		jobs, err := s.ownJobs(ctx)
		if err = cmp.Or(check(), err); err != nil {
			return false, err
		}
		if len(jobs) != count {
			return false, errors.New("something else removed a job of the capture; try again")
		}
		if i := slices.IndexFunc(jobs, func(j job) bool { return j.Error != "" }); i >= 0 {
			return false, fmt.Errorf("QEMU could not %s: %s", purpose, qmp.Shorten(jobs[i].Error))
		}
		return !slices.ContainsFunc(jobs, func(j job) bool { return !j.concluded() }), nil
	})
}

// WriteAt never fails: QEMU would pass the error on to a guest that waits to overwrite the block.
func (d *disk) WriteAt(data []byte, off int64) (int, error) {
	if d.failure() == nil {
		d.note(d.write(data, off))
	}
	d.received.Add(int64(len(data)))
	return len(data), nil
}

// Zero has nothing to write, since the file starts as a hole.
func (d *disk) Zero(_, length int64) error {
	d.received.Add(length)
	return nil
}

// Flush does nothing: the file is synced when it is published.
func (*disk) Flush() error { return nil }
