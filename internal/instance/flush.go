package instance

import (
	"os"

	"ovc.example/ovc/internal/atomicfile"
)

const (
	// maxPending bounds the records in memory for a guest that never flushes.
	maxPending = 1 << 16
	// journalSlack is how many records beyond twice the needed ones cause a rewrite.
	journalSlack = 1 << 12
)

// note takes in a change whose bytes are in the layer's file.
func (in *Instance) note(l *Layer, c Change) error {
	in.mu.Lock()
	l.dirty = true
	if l.changes.set(c) && in.journal != nil {
		in.pending = appendRecord(in.pending, record{l.number, c})
	}
	full := len(in.pending) >= maxPending
	in.mu.Unlock()
	if full {
		return in.Flush()
	}
	return nil
}

func appendRecord(records []record, r record) []record {
	if n := len(records); n > 0 {
		if last := &records[n-1]; last.image == r.image && last.Zero == r.Zero && last.End == r.Start {
			last.End = r.End
			return records
		}
	}
	return append(records, r)
}

// Flush makes every change that has returned durable. The data goes to disk
// before the records that point to it.
func (in *Instance) Flush() error {
	if in.journal == nil {
		return nil
	}
	in.flushing.Lock()
	defer in.flushing.Unlock()
	files, records, whole := in.takePending()
	for _, file := range files {
		if in.lost == nil {
			in.lost = file.Sync()
		}
	}
	err := in.lost
	switch {
	case err != nil:
	case whole:
		err = in.journal.rewrite(records)
	case len(records) > 0:
		err = in.journal.append(records)
	}
	return atomicfile.WriteError(in.name, err)
}

// takePending returns the files to sync, and records to add to the journal or,
// if whole, to replace it.
func (in *Instance) takePending() (files []*os.File, records []record, whole bool) {
	in.mu.Lock()
	defer in.mu.Unlock()
	needed := 0
	for _, l := range in.Layers {
		if needed += l.changes.count; l.dirty {
			files, l.dirty = append(files, l.data), false
		}
	}
	records, in.pending = in.pending, nil
	if !in.journal.behind && in.journal.records+int64(len(records)) <= 2*int64(needed)+journalSlack {
		return files, records, false
	}
	return files, in.records(), true
}
