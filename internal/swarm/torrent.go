package swarm

import (
	"bytes"
	"crypto/sha1"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"math/bits"
	"os"

	"github.com/anacrolix/torrent/bencode"
	"github.com/anacrolix/torrent/metainfo"

	"ovc.example/ovc/internal/format"
)

const (
	// Pieces are small, because one cannot be passed on until it is whole. They grow
	// so that there are at most usualPieces, since each is announced to every peer.
	minPieceSize = 64 << 10
	maxPieceSize = 4 << 20
	usualPieces  = 4096
	maxPieces    = 1 << 17

	maxTorrentSize = 4 << 20
)

// Torrent describes one overlay to BitTorrent clients.
type Torrent struct {
	info     info
	raw      []byte // info, encoded
	infoHash metainfo.Hash
	digest   format.Digest
}

// info is the dictionary whose hash names a swarm. It follows from the overlay's
// bytes alone, so all seeds of an overlay are in one swarm.
type info struct {
	Length    int64  `bencode:"length"`
	Name      string `bencode:"name"`
	PieceSize int64  `bencode:"piece length"`
	Pieces    []byte `bencode:"pieces"`
	Private   int    `bencode:"private"`
	Source    string `bencode:"source"` // the overlay's digest
}

func pieceSizeFor(size int64) int64 {
	least := uint64(max(size-1, 0) / usualPieces)
	return min(maxPieceSize, max(minPieceSize, int64(1)<<bits.Len64(least)))
}

func newTorrent(digest format.Digest, size int64, hashes []byte) *Torrent {
	t := &Torrent{digest: digest, info: info{
		Length: size, Name: hex.EncodeToString(digest[:8]) + ".ovc", PieceSize: pieceSizeFor(size),
		Pieces: hashes, Private: 1, Source: format.DigestString(digest),
	}}
	t.raw = bencode.MustMarshal(t.info)
	t.infoHash = metainfo.HashBytes(t.raw)
	return t
}

// describe hashes the pieces of the overlay that r holds.
func describe(r io.Reader, digest format.Digest, size int64) (*Torrent, error) {
	if size > maxPieces*maxPieceSize {
		return nil, fmt.Errorf("it is over the %d GiB that a swarm can carry; compile the images one at a time", maxPieces*maxPieceSize>>30)
	}
	hashes, err := metainfo.GeneratePieces(r, pieceSizeFor(size), nil)
	return newTorrent(digest, size, hashes), err
}

// Load reads a .torrent file that ovc seed wrote. Trackers and all else outside
// its info dictionary are ignored.
func Load(path string) (*Torrent, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, maxTorrentSize+1))
	if err != nil {
		return nil, err
	}
	t, err := parse(data)
	if err != nil {
		return nil, fmt.Errorf("%s is not the torrent of an overlay: %w; ovc seed writes one", path, err)
	}
	return t, nil
}

func parse(data []byte) (*Torrent, error) {
	if len(data) > maxTorrentSize {
		return nil, fmt.Errorf("it is larger than %d MiB", maxTorrentSize>>20)
	}
	var file struct {
		Info bencode.Bytes `bencode:"info"`
	}
	var found info
	if decode(data, &file) != nil || decode(file.Info, &found) != nil {
		return nil, errors.New("it is damaged, or no torrent at all")
	}
	digest, err := format.ParsePin(found.Source)
	if err != nil || digest == nil {
		return nil, errors.New("it records no overlay's digest")
	}
	// The engine reads the dictionary too, and so gets only what ovc would have written.
	t := newTorrent(*digest, found.Length, found.Pieces)
	if found.Length < format.HeaderSize || found.Length > maxPieces*maxPieceSize || len(found.Pieces) != t.count()*sha1.Size || !bytes.Equal(t.raw, file.Info) {
		return nil, errors.New("it was damaged or edited")
	}
	return t, nil
}

// File returns the content of a .torrent file. It names no tracker, since the
// file is handed round and a tracker's URL may hold a secret.
func (t *Torrent) File() []byte { return bencode.MustMarshal(metainfo.MetaInfo{InfoBytes: t.raw}) }

// Digest returns the overlay's digest.
func (t *Torrent) Digest() string { return t.info.Source }

// InfoHash returns the name of the swarm, in hex.
func (t *Torrent) InfoHash() string { return t.infoHash.HexString() }

func (t *Torrent) count() int {
	return int((t.info.Length + t.info.PieceSize - 1) / t.info.PieceSize)
}

func (t *Torrent) hash(number int) metainfo.Hash {
	return metainfo.Hash(t.info.Pieces[number*sha1.Size:])
}

// extent returns where a piece lies in the overlay.
func (t *Torrent) extent(number int) (off, length int64) {
	off = int64(number) * t.info.PieceSize
	return off, min(t.info.PieceSize, t.info.Length-off)
}

// covering returns the pieces that a range of the overlay touches.
func (t *Torrent) covering(off, length int64) (first, after int) {
	if length <= 0 {
		return 0, 0
	}
	return int(off / t.info.PieceSize), min(t.count(), int((off+length-1)/t.info.PieceSize)+1)
}
