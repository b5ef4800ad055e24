// Package profile records which chunks a guest reads first, and merges such
// traces into the order in which an overlay should arrive.
//
// Other programs can read and write traces. Only ovc can make a Recorder or a
// Merger: packages synth and compile do so, given the paths of traces.
package profile

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"io"
	"time"

	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/wire"
)

const (
	magic   = "\x89OVT\r\n\x1a\n"
	version = 1

	// maxTouches is 16 GiB of chunks. A recorder stops there.
	maxTouches = 1 << 22
	// maxTraceSize is more than the longest trace takes, at 24 bytes a touch.
	maxTraceSize = 100 << 20
)

// Trace is the first touch of every chunk that a guest read in one run.
// docs/format.md gives its bytes.
type Trace struct {
	images  []format.Identity
	touches []touch // in the order of time
}

type touch struct {
	image int
	off   int64 // a multiple of the chunk size
	when  time.Duration
	// content is a hash of the chunk, by which another build of the VM finds it.
	content uint64
}

// Len returns the number of chunks touched.
func (t *Trace) Len() int { return len(t.touches) }

// WriteTo writes the trace in the form that Read takes.
func (t *Trace) WriteTo(w io.Writer) (int64, error) {
	out := wire.Writer(magic)
	out.Count(version)
	out.Count(len(t.images))
	for _, img := range t.images {
		img.Marshal(&out)
	}
	out.Count(len(t.touches))
	var last touch
	for _, next := range t.touches {
		out.Count(next.image)
		out.Shift(next.off - last.off)
		out.Number(next.when.Microseconds() - last.when.Microseconds())
		out.Fixed64(next.content)
		last = next
	}
	digest := sha256.Sum256(out)
	n, err := w.Write(append(out, digest[:]...))
	return int64(n), err
}

// Read reads a trace. If it is damaged, the error is an overlay.ErrDamaged.
func Read(r io.Reader) (*Trace, error) {
	start, err := io.ReadAll(io.LimitReader(r, int64(len(magic))))
	if err != nil {
		return nil, err
	}
	if string(start) != magic {
		return nil, format.Mismatch("this is not a trace; ovc mount and ovc serve write one with --record")
	}
	data, err := readAll(io.MultiReader(bytes.NewReader(start), r))
	if err != nil {
		return nil, err
	}
	end := len(data) - sha256.Size
	if end < len(magic) || sha256.Sum256(data[:end]) != format.Digest(data[end:]) {
		return nil, format.Mismatch("the trace is damaged or cut short; record it again")
	}
	return parse(data[len(magic):end])
}

// readAll reads up to maxTraceSize bytes. For a long file, io.ReadAll would take more than twice that.
func readAll(r io.Reader) ([]byte, error) {
	const usual = 8 << 20
	head, err := io.ReadAll(io.LimitReader(r, usual))
	if err != nil || len(head) < usual {
		return head, err
	}
	all := bytes.NewBuffer(append(make([]byte, 0, maxTraceSize+bytes.MinRead), head...))
	_, err = all.ReadFrom(io.LimitReader(r, maxTraceSize-usual))
	return all.Bytes(), err
}

func parse(body []byte) (*Trace, error) {
	in := wire.NewReader(body)
	if found := in.Number(wire.MaxSize); found != version {
		return nil, fmt.Errorf("the trace has format version %d and this ovc reads version %d; upgrade ovc", found, version)
	}
	t := &Trace{}
	for range in.Count(format.MaxImages) {
		t.images = append(t.images, format.ReadIdentity(in))
	}
	const maxGap = 1 << 30 // microseconds, so that times cannot overflow
	var last touch
	for left := in.Count(maxTouches); left > 0 && in.Err() == nil; left-- {
		last = touch{
			image: in.Count(len(t.images) - 1), off: last.off + in.Shift(),
			when: last.when + time.Duration(min(in.Number(wire.MaxSize), maxGap))*time.Microsecond, content: in.Fixed64(),
		}
		if in.Err() == nil && (last.off < 0 || last.off%chunk.Size != 0 || last.off >= t.images[last.image].Size) {
			in.Fail("a chunk is outside its image")
		}
		t.touches = append(t.touches, last)
	}
	if in.End(); in.Err() != nil {
		return nil, format.Mismatch(fmt.Sprintf("the trace is damaged: %v; record it again", in.Err()))
	}
	return t, nil
}
