package instance

import (
	"io"
	"slices"
	"sort"
	"sync"
)

// copyStep is how many bytes are copied at a time.
const copyStep = 256 << 10

// moment is an instance as it was at one time. Writers go on, and first set
// aside the bytes that the moment's reader has yet to see.
type moment struct {
	instance *Instance
	records  []record // in the order of image and offset

	mu       sync.Mutex
	aside    *Instance
	image    int   // The reader has seen the images before this one,
	position int64 // and this one up to here.
	err      error // from setting aside, which fails the reader and not the writer
}

// freeze waits for the changes under way, and returns the moment after them.
func (in *Instance) freeze(scratchDir string) (_ *moment, err error) {
	m := &moment{instance: in}
	if m.aside, err = unsized("a scratch file in "+scratchDir, len(in.Layers)).inScratchFiles(scratchDir); err != nil {
		return nil, err
	}
	in.changing.Lock()
	defer in.changing.Unlock()
	m.records, in.moments = in.records(), append(in.moments, m)
	return m, nil
}

// records lists all changes. It needs in.mu, or that none is under way.
func (in *Instance) records() (records []record) {
	for _, l := range in.Layers {
		for c := range l.changes.all() {
			records = append(records, record{l.number, c})
		}
	}
	return records
}

func (m *moment) end() {
	m.instance.changing.Lock()
	defer m.instance.changing.Unlock()
	m.instance.moments = slices.DeleteFunc(m.instance.moments, func(other *moment) bool { return other == m })
	m.aside.free()
}

// beginChange comes before a range is changed, and its result after.
func (l *Layer) beginChange(start, end int64) (done func()) {
	l.instance.changing.RLock()
	for _, m := range l.instance.moments {
		m.setAside(l, start, end)
	}
	return l.instance.changing.RUnlock
}

func (m *moment) setAside(l *Layer, start, end int64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if l.number < m.image {
		return
	} else if l.number == m.image {
		start = max(start, m.position)
	}
	first := sort.Search(len(m.records), func(i int) bool {
		return m.records[i].image > l.number || m.records[i].image == l.number && m.records[i].End > start
	})
	aside := m.aside.Layers[l.number]
	for _, r := range m.records[first:] {
		if r.image != l.number || r.Start >= end {
			break
		}
		for off, stop := max(start, r.Start), min(end, r.End); off < stop && !r.Zero && m.err == nil; {
			kept := aside.next(off)
			if off < kept.Start {
				_, m.err = io.CopyN(io.NewOffsetWriter(aside, off), io.NewSectionReader(l.data, off, stop-off), min(stop, kept.Start)-off)
			}
			off = kept.End
		}
	}
}

// writeData writes the bytes of the moment's records, end to end.
func (m *moment) writeData(w io.Writer) error {
	buffer := make([]byte, copyStep)
	for _, r := range m.records {
		for off := r.Start; off < r.End && !r.Zero; off += copyStep {
			data := buffer[:min(copyStep, r.End-off)]
			if err := m.read(r.image, data, off); err != nil {
				return err
			}
			if _, err := w.Write(data); err != nil {
				return err
			}
		}
	}
	return nil
}

func (m *moment) read(image int, p []byte, off int64) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.err != nil {
		return m.err
	}
	m.image, m.position = image, off+int64(len(p))
	_, err := m.aside.Layers[image].ReadAt(m.instance.Layers[image].data, p, off)
	return err
}
