// Package lazy reads an overlay's images while its segments are still arriving.
package lazy

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/semaphore"
	"golang.org/x/sync/singleflight"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/atomicfile"
	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/fetch"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/segment"
	"ovc.example/ovc/internal/store"
)

const (
	// loadBudget bounds the packed bytes of the segments that are being loaded. Each
	// counts as at least minLoad, which bounds the connections too.
	loadBudget = format.MaxPackedSize
	minLoad    = 1 << 20

	// decodeBudget is for the decoders, each of which holds about four segments' worth.
	decodeBudget = 64 << 20
)

// Store is an overlay's store. Each segment is decoded once, when it is first
// needed, into a scratch file. Its methods are safe for concurrent use.
type Store struct {
	life    context.Context
	overlay *fetch.Overlay
	index   *format.Index
	bases   []image.Image
	scratch *atomicfile.File
	dir     string

	parts    []part
	numbers  directory
	loads    singleflight.Group
	budget   *semaphore.Weighted
	turns    *semaphore.Weighted // at decoding
	decoders *Decoders
	onFinal  func(number int)
}

// part is the state of one segment.
type part struct {
	decoded  atomic.Bool      // it is in the scratch file, but for its loans
	final    atomic.Bool      // and no loan is left
	borrowed segment.Borrowed // set before decoded

	mu     sync.Mutex
	loans  []segment.Loan // those still to be added, in order
	broken error          // why adding one stopped halfway
}

// Options say how a Store works.
type Options struct {
	Threads int
	// Dir gets the scratch file.
	Dir      string
	Decoders *Decoders
	// OnFinal is told of a segment that can be read whole. It must not wait.
	OnFinal func(number int)
}

// NewStore returns the store of overlay. Reads stop waiting when ctx ends.
func NewStore(ctx context.Context, overlay *fetch.Overlay, bases []image.Image, opts Options) (*Store, error) {
	scratch, err := atomicfile.Scratch(opts.Dir)
	if err != nil {
		return nil, err
	}
	segments := overlay.Index.Segments
	return &Store{
		life: ctx, overlay: overlay, index: overlay.Index, bases: bases, scratch: scratch, dir: opts.Dir,
		decoders: opts.Decoders, onFinal: opts.OnFinal,
		parts:   make([]part, len(segments)),
		numbers: newDirectory(len(segments), func(i int) int64 { return segments[i].End() }),
		budget:  semaphore.NewWeighted(loadBudget),
		// Prefetching takes one, so a second is always there for a reader.
		turns: semaphore.NewWeighted(max(2, min(int64(opts.Threads), decodeBudget/(4*overlay.Index.LargestSegment())))),
	}, nil
}

// Close removes the scratch file.
func (s *Store) Close() { s.scratch.Discard() }

// load brings a segment into the scratch file. Concurrent calls share the work.
func (s *Store) load(number int) error {
	if s.parts[number].decoded.Load() {
		return nil
	}
	_, err, _ := s.loads.Do(strconv.Itoa(number), func() (any, error) {
		if s.parts[number].decoded.Load() {
			return nil, nil
		}
		weight := max(minLoad, s.index.Segments[number].Packed)
		if err := s.budget.Acquire(s.life, weight); err != nil {
			return nil, err
		}
		defer s.budget.Release(weight)
		packed, err := s.overlay.Get(number)
		if err != nil {
			return nil, err
		}
		return nil, s.decode(number, packed)
	})
	return err
}

// decode adds the loans whose lenders are here, and leaves the others pending.
func (s *Store) decode(number int, packed []byte) error {
	if err := s.turns.Acquire(s.life, 1); err != nil {
		return err
	}
	defer s.turns.Release(1)
	d := s.decoders.take()
	defer s.decoders.give(d)
	d.Index, d.Bases = s.index, store.Readers(s.bases)
	if err := d.Decode(&d.content, number, packed); err != nil {
		return s.overlay.Named(err)
	}
	var pending []segment.Loan
	for _, loan := range d.content.Loans {
		if !s.parts[s.lenderOf(loan)].decoded.Load() {
			pending = append(pending, loan)
		} else if err := s.addLoan(d.content.Data[loan.At:][:loan.Len], loan); err != nil {
			return err
		}
	}
	if err := s.write(d.content.Data, s.index.Segments[number].Start); err != nil {
		return err
	}
	p := &s.parts[number]
	p.borrowed, p.loans = d.content.Borrowed, slices.Clone(pending)
	p.decoded.Store(true)
	if len(pending) == 0 {
		s.finish(number)
	}
	return nil
}

func (s *Store) finish(number int) {
	if !s.parts[number].final.Swap(true) && s.onFinal != nil {
		s.onFinal(number)
	}
}

// ReadAt reads within the store, and waits for the segments that it needs.
func (s *Store) ReadAt(p []byte, off int64) (int, error) {
	err := prepare(s.missing(nil, off, off+int64(len(p))))
	if err == nil {
		err = s.read(p, off)
	}
	if err != nil {
		return 0, err
	}
	return len(p), nil
}

// read takes bytes that have been prepared.
func (s *Store) read(p []byte, off int64) error {
	if err := chunk.ReadFull(s.scratch, p, off); err != nil {
		return fmt.Errorf("reading a scratch file in %s: %w", s.dir, atomicfile.Cause(err))
	}
	return nil
}

func (s *Store) write(p []byte, off int64) error {
	_, err := s.scratch.WriteAt(p, off)
	return atomicfile.WriteError("a scratch file in "+s.dir, err)
}
