package profile

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"time"

	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/format"
)

// Merger combines traces for one launch VM. It is not safe for concurrent use.
type Merger struct {
	images   []format.Image
	contents []io.ReaderAt
	stored   map[uint64]place // the stored chunks by content, once a trace has needed them

	runs    int
	longest time.Duration
	chunks  map[place]tally
}

// tally sums the first touches of one chunk over the runs that had any.
type tally struct {
	runs int
	when time.Duration
}

// NewMerger returns a merger for images with the given content.
func NewMerger(images []format.Image, contents []io.ReaderAt) *Merger {
	return &Merger{images: images, contents: contents, chunks: map[place]tally{}}
}

// minFoundPercent is how much of a trace's content a VM must have for the trace to be of a build of it.
const minFoundPercent = 10

// Add takes in one run, and returns how many of its chunks the VM has. A trace
// of another build is followed by content where that has moved, and by offset
// where it has changed. A trace of other images is an error.
func (m *Merger) Add(t *Trace) (found int, err error) {
	pairs := m.pair(t.images)
	first := map[place]time.Duration{}
	var last time.Duration
	telling, confirmed := 0, 0
	for _, touched := range t.touches {
		at, same := place{pairs[touched.image], touched.off}, false
		if at.image >= 0 {
			if at, same, err = m.locate(at, t.images[touched.image].Digest, touched.content); err != nil {
				return 0, err
			}
			if _, seen := first[at]; !seen {
				first[at] = touched.when
			}
		}
		found += count(same)
		telling += count(touched.content != 0)
		confirmed += count(touched.content != 0 && same)
		last = touched.when
	}
	if confirmed*100 < telling*minFoundPercent || telling == 0 && found < t.Len() {
		return 0, fmt.Errorf("the trace was recorded on other images (%s): this VM has %d of its %d chunks; record one on this VM or an earlier build of it",
			namesOf(t.images), confirmed, t.Len())
	}
	m.runs, m.longest = m.runs+1, max(m.longest, last)
	for at, when := range first {
		m.chunks[at] = tally{m.chunks[at].runs + 1, m.chunks[at].when + when}
	}
	return found, nil
}

func count(condition bool) int {
	if condition {
		return 1
	}
	return 0
}

func namesOf(images []format.Identity) string {
	var names []string
	for _, img := range images {
		names = append(names, img.Name)
	}
	return strings.Join(names, ", ")
}

// pair returns, for each image of a trace, the VM's image of that role, or -1.
// Attachments must have the same name too.
func (m *Merger) pair(traced []format.Identity) []int {
	pairs := make([]int, len(traced))
	for i, old := range traced {
		pairs[i] = slices.IndexFunc(m.images, func(img format.Image) bool {
			return img.Role == old.Role && (img.Role != format.Attachment || img.Name == old.Name)
		})
	}
	return pairs
}

// locate returns where a traced chunk is now, and whether it has its old content there.
func (m *Merger) locate(old place, digest format.Digest, content uint64) (_ place, same bool, err error) {
	if m.images[old.image].Digest == digest {
		return old, true, nil
	}
	var buffer [chunk.Size]byte
	if size := m.images[old.image].Size; old.off < size {
		data := buffer[:min(chunk.Size, size-old.off)]
		if err := chunk.ReadFull(m.contents[old.image], data, old.off); err != nil || contentHash(data) == content {
			return old, true, err
		}
	}
	if m.stored == nil {
		if err := m.indexStored(); err != nil {
			return old, false, err
		}
	}
	if moved, ok := m.stored[content]; ok && content != 0 {
		return moved, true, nil
	}
	return old, false, nil
}

func (m *Merger) indexStored() error {
	m.stored = map[uint64]place{}
	var buffer [chunk.Size]byte
	for _, home := range format.PlacesOf(m.images, format.Stored) {
		for off := home.At; off+chunk.Size <= home.At+home.Len && len(m.stored) < maxTouches; off += chunk.Size {
			if err := chunk.ReadFull(m.contents[home.Image], buffer[:], off); err != nil {
				return err
			}
			m.stored[contentHash(buffer[:])] = place{home.Image, off}
		}
	}
	return nil
}

// Order calls visit for each touched chunk, by its mean time of first touch. A
// run that never touched it counts with twice the length of the longest run, so
// what every run needs comes before what only some do.
func (m *Merger) Order(visit func(image int, off int64)) {
	never := 2*m.longest + 1
	expected := func(at place) time.Duration {
		return m.chunks[at].when + time.Duration(m.runs-m.chunks[at].runs)*never
	}
	for _, at := range slices.SortedFunc(maps.Keys(m.chunks), func(a, b place) int {
		return cmp.Or(cmp.Compare(expected(a), expected(b)), cmp.Compare(a.image, b.image), cmp.Compare(a.off, b.off))
	}) {
		visit(at.image, at.off)
	}
}
