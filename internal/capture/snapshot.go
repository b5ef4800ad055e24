package capture

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/qcow2enc"
)

const snapshotName = prefix + "state"

// snapshotState stops the guest and takes its stream as a snapshot in an empty qcow2.
// Unlike a migration, that leaves QEMU its disks, and a paused guest its run state.
func (s *session) snapshotState(ctx context.Context) error {
	scratch := s.server.scratch
	size, err := qcow2enc.Write(ctx, scratch.write, blank(0), qcow2enc.Options{Threads: 1})
	if err = cmp.Or(err, scratch.setSize(size)); err != nil {
		return err
	}
	file, err := s.connectExport(ctx, snapshotName)
	if err != nil {
		return err
	}
	if err := s.do(ctx, "blockdev-add", fmt.Sprintf(`{"node-name": %q, "driver": "qcow2", "file": {%s}}`, snapshotName, file)); err != nil {
		return err
	}
	if s.changes.stopped = s.result.Running; s.changes.stopped {
		if err := s.do(ctx, "stop", ""); err != nil {
			return err
		}
	}
	if err := s.do(ctx, "snapshot-save", fmt.Sprintf(`{"job-id": %q, "tag": "state", "vmstate": %[1]q, "devices": [%[1]q]}`, snapshotName)); err != nil {
		return err
	}
	if err := s.awaitJobs(ctx, 1, "save the guest", scratch.failure); err != nil {
		return err
	}
	return s.removeJobsAndNodes(ctx)
}

// finishSnapshot moves the stream from the qcow2 to its own file.
func (s *session) finishSnapshot(ctx context.Context) error {
	scratch := s.server.scratch.file
	info, err := scratch.Stat()
	if err != nil {
		return err
	}
	size, err := extractState(scratch, info.Size(), func(data []byte, off int64) error { return cmp.Or(ctx.Err(), s.stream.write(data, off)) })
	if err = cmp.Or(err, s.stream.setSize(size)); err != nil || !s.result.Running {
		return err
	}
	return s.stream.markRunning()
}

var errOddSnapshot = errors.New("QEMU saved the guest in a form that ovc does not know")

// extractState copies out the VM state of the one snapshot in a qcow2 that has
// clusters of 64 KiB and a disk of no bytes, so that the state starts at 0. It returns its length.
func extractState(file io.ReaderAt, fileSize int64, write func(data []byte, off int64) error) (int64, error) {
	const (
		clusterSize = 64 << 10
		perTable    = clusterSize / 8
		copiedFlag  = 1 << 63
	)
	sound := true
	number := func(off, width uint64) uint64 {
		var b [8]byte
		sound = sound && off < uint64(fileSize) && chunk.ReadFull(file, b[8-width:], int64(off)) == nil
		return binary.BigEndian.Uint64(b[:])
	}
	// Any other flag, such as that of a compressed cluster, makes an entry no cluster's offset.
	cluster := func(table, index uint64) uint64 {
		off := number(table+8*index, 8) &^ copiedFlag
		sound = sound && off > 0 && off%clusterSize == 0 && off < uint64(fileSize)
		return off
	}
	snapshots, snapshot := number(60, 4), number(64, 8)
	l1, l1Entries, extraSize, size := number(snapshot, 8), number(snapshot+8, 4), number(snapshot+36, 4), number(snapshot+40, 8)
	if !sound || snapshots != 1 || extraSize < 8 || size == 0 || size > uint64(fileSize) || size > l1Entries*perTable*clusterSize {
		return 0, errOddSnapshot
	}
	buffer := make([]byte, clusterSize)
	for n := uint64(0); n*clusterSize < size; n++ {
		data := buffer[:min(clusterSize, size-n*clusterSize)]
		if off := cluster(cluster(l1, n/perTable), n%perTable); !sound || chunk.ReadFull(file, data, int64(off)) != nil {
			return 0, errOddSnapshot
		}
		if err := write(data, int64(n*clusterSize)); err != nil {
			return 0, err
		}
	}
	return int64(size), nil
}
