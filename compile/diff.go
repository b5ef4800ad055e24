package compile

import (
	"fmt"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/ranges"
)

// mergedExtension marks what a diff comes back as. Rebased as a diff, it would
// leave the base's old bytes wherever the guest has zeros.
const mergedExtension = ".full"

// mergeDiff makes the launch memory, a Firecracker diff, read as its base with the diff applied.
func (in *inputs) mergeDiff() error {
	memory := &in.job.Launch[memoryImage]
	if memory.Base == format.NoBase {
		return fmt.Errorf("%s is a diff, which holds only the pages that changed; name the memory that it applies to with --base-memory", memory.Path)
	}
	base := in.job.Bases[memory.Base]
	if base.Content.Size() != memory.Content.Size() || base.Locate != nil {
		return fmt.Errorf("%s is a diff of %d bytes of RAM, which %s is not; name the memory that it applies to with --base-memory", memory.Path, memory.Content.Size(), base.Path)
	}
	m := merged{base: base.Content, diff: memory.Content}
	for off := int64(0); ; {
		data, err := m.diff.NextData(off)
		if err != nil {
			return err
		}
		if data.Len() == 0 {
			break
		}
		m.written, off = m.written.Append(data.Start, data.End), data.End
	}
	if m.written.Covers(0, m.Size()) {
		return fmt.Errorf("%s has no holes, so as a diff it does not tell which pages changed; give the file that Firecracker wrote and no copy of it, "+
			"or pass --memory-format firecracker if it is a full snapshot", memory.Path)
	}
	memory.Content = m
	return nil
}

// merged is a diff where that was written, and its base in its holes.
type merged struct {
	base, diff image.Image
	written    ranges.Set
}

func (m merged) Size() int64 { return m.base.Size() }

func (m merged) NextData(off int64) (image.Range, error) {
	data, err := m.base.NextData(off)
	if rest := m.written.From(off); err == nil && len(rest) > 0 && (data.Len() == 0 || rest[0].Start < data.Start) {
		data = image.Range{Start: max(off, rest[0].Start), End: rest[0].End}
	}
	return data, err
}

func (m merged) ReadAt(p []byte, off int64) (int, error) {
	n, baseErr := m.base.ReadAt(p, off)
	end := off + int64(n)
	for _, r := range m.written.From(off) {
		if r.Start >= end {
			break
		}
		start := max(r.Start, off)
		if err := chunk.ReadFull(m.diff, p[start-off:min(r.End, end)-off], start); err != nil {
			return 0, err
		}
	}
	return n, baseErr
}
