package instance

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"runtime"

	"ovc.example/ovc/internal/format"
)

// journal is the file that says which ranges were changed.
//
// Its header counts the records that are known to be on disk. A bad record among
// those is damage. One after them is the trace of a flush that never returned.
type journal struct {
	root    *os.Root
	file    *os.File
	header  header
	records int64
	behind  bool // a write failed, so only a rewrite can be trusted
}

// open replays the journal, or creates it.
func (j *journal) open(replay func(record) error) (err error) {
	if j.file, err = j.root.OpenFile(journalName, os.O_RDWR, 0); errors.Is(err, fs.ErrNotExist) {
		return j.rewrite(nil)
	} else if err != nil {
		return err
	}
	in, want := bufio.NewReader(j.file), j.header.overlay
	if j.header, err = readHeader(in); err != nil {
		return err
	}
	if j.header.overlay != want {
		return fmt.Errorf("it belongs to the overlay %s, from %s, and this one is %s; give that overlay, or another folder",
			format.DigestString(j.header.overlay), j.header.location, format.DigestString(want))
	}
	if j.records, err = readRecords(in, j.header.durable, replay); err != nil {
		return err
	}
	// Whatever lies behind a torn record must not come back to life.
	if err := j.file.Truncate(j.end()); err != nil {
		return err
	}
	return j.commit()
}

func (j *journal) end() int64 { return j.header.size() + j.records*recordSize }

func (j *journal) append(records []record) error {
	j.behind = true
	if err := writeRecords(io.NewOffsetWriter(j.file, j.end()), records); err != nil {
		return err
	}
	j.records += int64(len(records))
	err := j.commit()
	j.behind = err != nil
	return err
}

// commit syncs the records and then counts them. The count may reach the disk
// late, since it only has to be no more than the truth.
func (j *journal) commit() error {
	if err := j.file.Sync(); err != nil || j.header.durable == j.records {
		return err
	}
	j.header.durable = j.records
	_, err := j.file.WriteAt(j.header.marshal()[:fixedSize], 0)
	return err
}

// rewrite replaces the journal in one step.
func (j *journal) rewrite(records []record) error {
	j.behind = true
	j.records, j.header.durable = int64(len(records)), int64(len(records))
	file, err := j.root.OpenFile(newJournal, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	_, err = file.Write(j.header.marshal())
	if err := errors.Join(err, writeRecords(file, records), file.Sync(), file.Close()); err != nil {
		return err
	}
	j.close() // Windows replaces no open file.
	if err := j.root.Rename(newJournal, journalName); err != nil {
		return err
	}
	if j.file, err = j.root.OpenFile(journalName, os.O_RDWR, 0); err == nil {
		err = syncFolder(j.root.Open("."))
	}
	j.behind = err != nil
	return err
}

func (j *journal) close() {
	if j.file != nil {
		_ = j.file.Close() // Its records are synced.
		j.file = nil
	}
}

// syncFolder syncs and closes a folder, where the system and its permissions allow.
func syncFolder(folder *os.File, err error) error {
	if err != nil {
		if errors.Is(err, fs.ErrPermission) {
			return nil
		}
		return err
	}
	defer folder.Close()
	if runtime.GOOS == "windows" {
		return nil
	}
	return folder.Sync()
}
