package swarm

import (
	"context"
	"crypto/sha1"
	"errors"
	"fmt"
	"os"
	"sync"
	"sync/atomic"

	"github.com/anacrolix/torrent/metainfo"
	"github.com/anacrolix/torrent/storage"

	"ovc.example/ovc/internal/atomicfile"
	"ovc.example/ovc/internal/chunk"
)

// What the store has of a piece. Only an open one takes a peer's bytes.
const (
	open     int32 = iota
	barred         // only the origin may fill it
	shared         // here, with the torrent's hash
	unshared       // here from the origin, with another hash
)

// store keeps the pieces in a file, each at its place in the overlay.
type store struct {
	*Torrent
	file   *atomicfile.File
	slots  []slot
	closed atomic.Bool
	// checked hears of each piece that peers have filled, rightly or not.
	checked func(number int)
}

type slot struct {
	mu    sync.Mutex // for writing the piece and changing its state
	state atomic.Int32
}

func newStore(t *Torrent, file *atomicfile.File) *store {
	return &store{Torrent: t, file: file, slots: make([]slot, t.count())}
}

func (s *store) holdAll() {
	for i := range s.slots {
		s.slots[i].state.Store(shared)
	}
}

func (s *store) close() {
	s.closed.Store(true)
	s.file.Discard()
}

func (s *store) state(number int) int32 { return s.slots[number].state.Load() }

func (s *store) has(number int) bool { return s.state(number) >= shared }

// reset forgets a piece.
func (s *store) reset(number int, state int32) {
	s.slots[number].mu.Lock()
	defer s.slots[number].mu.Unlock()
	s.slots[number].state.Store(state)
}

// put keeps a whole piece that did not come from a peer.
func (s *store) put(number int, data []byte) error {
	slot := &s.slots[number]
	slot.mu.Lock()
	defer slot.mu.Unlock()
	if s.has(number) {
		return nil
	}
	off, _ := s.extent(number)
	if err := s.write(data, off); err != nil {
		return err
	}
	if sha1.Sum(data) == s.hash(number) {
		slot.state.Store(shared)
	} else {
		slot.state.Store(unshared)
	}
	return nil
}

func (s *store) write(p []byte, off int64) error {
	_, err := s.file.WriteAt(p, off)
	return atomicfile.WriteError("a scratch file in "+os.TempDir(), err)
}

func (s *store) read(p []byte, off int64) error {
	if err := chunk.ReadFull(s.file, p, off); err != nil {
		return fmt.Errorf("reading the swarm's copy of the overlay: %s", atomicfile.Cause(err))
	}
	return nil
}

// OpenTorrent makes the store the engine's storage.
func (s *store) OpenTorrent(context.Context, *metainfo.Info, metainfo.Hash) (storage.TorrentImpl, error) {
	return storage.TorrentImpl{Piece: func(p metainfo.Piece) storage.PieceImpl { return enginePiece{s, p.Index()} }}, nil
}

// enginePiece is a piece as the engine sees it.
type enginePiece struct {
	*store
	number int
}

func (p enginePiece) ReadAt(data []byte, at int64) (int, error) {
	off, _ := p.extent(p.number)
	// The engine panics at an error after its end, when nothing is sent anyway.
	if err := p.read(data, off+at); err != nil && !p.closed.Load() {
		return 0, err
	}
	return len(data), nil
}

func (p enginePiece) WriteAt(data []byte, at int64) (int, error) {
	p.slots[p.number].mu.Lock()
	defer p.slots[p.number].mu.Unlock()
	if p.state(p.number) == open {
		off, _ := p.extent(p.number)
		if err := p.write(data, off+at); err != nil {
			return 0, err
		}
	}
	return len(data), nil
}

var errWrongHash = errors.New("the piece does not have the torrent's hash")

// SelfHash checks a piece and closes it to writes in one step. A mismatch is an
// error, for otherwise the engine bans every peer that has the sender's IP address.
func (p enginePiece) SelfHash() (metainfo.Hash, error) {
	slot := &p.slots[p.number]
	slot.mu.Lock()
	defer slot.mu.Unlock()
	if p.state(p.number) == open {
		off, length := p.extent(p.number)
		data := make([]byte, length)
		if p.read(data, off) == nil && sha1.Sum(data) == p.hash(p.number) {
			slot.state.Store(shared)
		}
	}
	if p.state(p.number) != shared {
		return metainfo.Hash{}, errWrongHash
	}
	return p.hash(p.number), nil
}

func (p enginePiece) MarkComplete() error {
	p.checked(p.number)
	return nil
}

func (p enginePiece) MarkNotComplete() error { return p.MarkComplete() }

func (p enginePiece) Completion() storage.Completion {
	return storage.Completion{Ok: true, Complete: p.state(p.number) == shared}
}
