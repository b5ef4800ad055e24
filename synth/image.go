package synth

import (
	"fmt"
	"io"
	"io/fs"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/instance"
	"ovc.example/ovc/internal/lazy"
)

// Image is one image of a Device. It is an image.Image, and the Writer that the
// packages nbd and fuse take. Its methods are safe for concurrent use.
type Image struct {
	device   *Device
	identity format.Identity
	readOnly bool

	original *lazy.Image // as the overlay makes it
	below    io.ReaderAt // original, through the recorder if there is one
	layer    *instance.Layer
}

func newImage(d *Device, number int, original *lazy.Image, readOnly bool) *Image {
	m := &Image{device: d, identity: d.chain.Top().Images[number].Identity, readOnly: readOnly, original: original, layer: d.writes.Layers[number]}
	m.below = m.original
	if d.trace != nil {
		m.below = recorded{m.original, d.trace.recorder, number}
	}
	return m
}

// Name returns the name that the image had when it was compiled.
func (m *Image) Name() string { return m.identity.Name }

// Role returns "disk", "memory" or "attachment".
func (m *Image) Role() string { return m.identity.Role.String() }

// Size implements image.Image.
func (m *Image) Size() int64 { return m.identity.Size }

// ReadAt waits for what has not arrived, and returns the right bytes or an error.
// A read that failed may be tried again.
func (m *Image) ReadAt(p []byte, off int64) (int, error) {
	n, err := m.layer.ReadAt(m.below, p, off)
	// Only a bare EOF is the end of the image. Stopping cuts off a kernel's readahead, which is no failure.
	if err != nil && err != io.EOF && m.device.life.Err() == nil {
		m.device.failedReads.Add(1)
	}
	return n, err
}

// NextData implements image.Image. It never waits for the overlay.
func (m *Image) NextData(off int64) (image.Range, error) { return m.layer.NextData(m.original, off) }

// AtHand reports whether all that the overlay has for a range has arrived and is decoded.
func (m *Image) AtHand(off, length int64) bool { return m.original.AtHand(max(off, 0), off+length) }

// WriteAt writes within the image. It never waits for the overlay.
func (m *Image) WriteAt(p []byte, off int64) (int, error) {
	if m.readOnly {
		return 0, m.refusal()
	}
	return m.layer.WriteAt(p, off)
}

// Zero makes a range within the image read as zeros, which take no space.
func (m *Image) Zero(off, length int64) error {
	if m.readOnly {
		return m.refusal()
	}
	return m.layer.Zero(off, length)
}

// Flush makes durable every change to the device that has returned, if it has an Instance.
func (m *Image) Flush() error { return m.device.writes.Flush() }

func (m *Image) refusal() error { return fmt.Errorf("%s is read-only: %w", m.Name(), fs.ErrPermission) }
