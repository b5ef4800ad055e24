package memfile

import (
	"cmp"
	"io"
	"io/fs"
	"slices"
	"sort"
	"sync"
	"sync/atomic"
)

// Range is image.Range, which this package cannot name: image imports it.
type Range interface {
	~struct {
		Start int64 `json:"start"`
		End   int64 `json:"end"`
	}
}

type span struct{ Start, End int64 }

// Image is image.Image.
type Image[R Range] interface {
	Source
	NextData(off int64) (R, error)
}

// stretch is pieces of one length that lie a stride apart in the file, and end to end in a view.
type stretch struct {
	start, end         int64 // in the view
	at, length, stride int64
	fill               byte // If not 0, the stretch is this byte and not in the file.
}

// view is a file's bytes in another order, with zeros wherever it has no stretch.
type view[R Range] struct {
	file      Image[R]
	size      int64
	stretches []stretch
	// known is the file's last data range found. Many stretches can lie in one, and
	// finding where it ends can cost as much as it is long.
	known atomic.Pointer[span]
}

func sorted(stretches []stretch) []stretch {
	slices.SortFunc(stretches, func(a, b stretch) int { return cmp.Compare(a.start, b.start) })
	return stretches
}

// after returns those of the sorted stretches that end after off.
func after(stretches []stretch, off int64) []stretch {
	return stretches[sort.Search(len(stretches), func(i int) bool { return stretches[i].end > off }):]
}

// RAM returns the guest's RAM, read from the file that has the layout.
func RAM[R Range](l *Layout, file Image[R]) Image[R] {
	return &view[R]{file: file, size: l.Size, stretches: sorted(l.ramStretches())}
}

func (l *Layout) ramStretches() (stretches []stretch) {
	for _, r := range l.runs {
		if r.standing == current && (!r.filled || r.fill != 0) {
			stretches = append(stretches, stretch{r.ram, r.ram + r.count*pageSize, r.at + int64(r.header), pageSize, r.stride(), r.fill})
		}
	}
	return stretches
}

func (v *view[R]) Size() int64 { return v.size }

func (v *view[R]) NextData(off int64) (R, error) {
	for _, s := range after(v.stretches, off) {
		start := max(off, s.start)
		if s.stride != s.length {
			return R(span{start, s.end}), nil
		}
		shift := s.start - s.at
		if data, err := v.fileData(start - shift); err != nil || data.Start < data.End && data.Start+shift < s.end {
			return R(span{data.Start + shift, min(data.End+shift, s.end)}), err
		}
	}
	return R(span{off, off}), nil
}

func (v *view[R]) fileData(off int64) (span, error) {
	if known := v.known.Load(); known != nil && known.Start <= off && off < known.End {
		return span{off, known.End}, nil
	}
	found, err := v.file.NextData(off)
	data := span(found)
	if err == nil {
		v.known.Store(&data)
	}
	return data, err
}

func (v *view[R]) ReadAt(p []byte, off int64) (int, error) {
	if off < 0 {
		return 0, fs.ErrInvalid
	}
	end := off + min(int64(len(p)), max(0, v.size-off))
	done := off
	for _, s := range after(v.stretches, off) {
		if s.start >= end {
			break
		}
		start, stop := max(done, s.start), min(end, s.end)
		clear(p[done-off : start-off])
		if err := s.read(v.file, p[start-off:stop-off], start-s.start); err != nil {
			return int(start - off), err
		}
		done = stop
	}
	clear(p[done-off : end-off])
	if end-off < int64(len(p)) {
		return int(end - off), io.EOF
	}
	return len(p), nil
}

// batchPages is how many pages are read at once, with the headers between them.
const batchPages = 32

var batches = sync.Pool{New: func() any { return new([batchPages * (recordHeader + pageSize)]byte) }}

// read fills p from an offset in the stretch.
func (s stretch) read(file io.ReaderAt, p []byte, off int64) error {
	switch {
	case s.fill != 0:
		for i := range p {
			p[i] = s.fill
		}
		return nil
	case s.stride == s.length:
		return readFull(file, p, s.at+off)
	}
	batch := batches.Get().(*[batchPages * (recordHeader + pageSize)]byte)
	defer batches.Put(batch)
	pieces := int64(1)
	if s.length == pageSize {
		pieces = batchPages
	}
	for len(p) > 0 {
		skip := off % s.length
		wanted := min(int64(len(p)), pieces*s.length-skip)
		data := batch[:s.locate(off+wanted-1)+1-s.locate(off)]
		if err := readFull(file, data, s.locate(off)); err != nil {
			return err
		}
		done := int64(copy(p[:min(wanted, s.length-skip)], data))
		for next := s.stride - skip; done < wanted; next += s.stride {
			done += int64(copy(p[done:min(wanted, done+s.length)], data[next:]))
		}
		p, off = p[wanted:], off+wanted
	}
	return nil
}

// locate returns where the file has the byte at an offset in the stretch.
func (s stretch) locate(off int64) int64 { return s.at + off/s.length*s.stride + off%s.length }
