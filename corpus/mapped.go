package corpus

import (
	"crypto/sha256"
	"fmt"
	"io"
	"slices"
	"sync/atomic"

	"ovc.example/ovc/cluster"
	"ovc.example/ovc/corpus/internal/catalog"
	"ovc.example/ovc/corpus/internal/hashfile"
	"ovc.example/ovc/corpus/internal/watched"
	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/hashtree"
)

// holder is an image as a place to read blocks from.
type holder struct {
	file   *watched.Image // nil if it cannot be opened
	blocks *cluster.Map
	sums   []byte
	// trusted says that the file had its recorded content under its present
	// stamps. Once that is in doubt, every block is hashed.
	trusted atomic.Bool
	// summed has a bit for each block that has shown its checksum. It is nil
	// unless every write changes the stamps, which makes once enough.
	summed []atomic.Uint32
}

func (h *holder) read(p []byte, block int64) bool {
	return h.file != nil && chunk.ReadPadded(h.file, p, block*blockSize) == nil
}

// readSummed reads blocks that h owns, and reports whether all have their checksums.
func (h *holder) readSummed(p []byte, e cluster.Extent) bool {
	if !h.read(p, e.To.Block) {
		return false
	}
	rank, _ := h.blocks.Rank(e.To.Block, e.Count)
	for i := range e.Count {
		word, bit := (rank+i)/32, uint32(1)<<((rank+i)%32)
		if h.summed != nil && h.summed[word].Load()&bit != 0 {
			continue
		}
		if hashfile.Sum(p[i*blockSize:][:blockSize]) != hashfile.SumAt(h.sums, rank+i) {
			return false
		}
		if h.summed != nil {
			h.summed[word].Or(bit)
		}
	}
	return true
}

// mapped is an image that is read through its block map.
type mapped struct {
	record  *catalog.Record
	own     *holder
	holders map[int]*holder
	index   *index
}

func (m *mapped) Size() int64 { return m.record.Size }

// maxJoined bounds the work of one NextData.
const maxJoined = 1024

func (m *mapped) NextData(off int64) (image.Range, error) {
	data, joined := image.Range{Start: off, End: off}, 0
	if off >= m.Size() {
		return data, nil
	}
	for e := range m.own.blocks.Between(max(off, 0)/blockSize, chunk.RoundUp(m.Size())/blockSize) {
		if joined == 0 {
			data.Start = max(off, e.Block*blockSize)
		} else if e.Block*blockSize > data.End || joined == maxJoined {
			break
		}
		data.End, joined = min(e.End()*blockSize, m.Size()), joined+1
	}
	return data, nil
}

func (m *mapped) ReadAt(p []byte, off int64) (n int, err error) {
	if off < 0 {
		return 0, fmt.Errorf("%s: read at negative offset %d", m.record.Name, off)
	}
	inside := p[:min(int64(len(p)), max(0, m.Size()-off))]
	for n < len(inside) {
		rest, at := inside[n:], off+int64(n)
		length := len(rest) - len(rest)%blockSize
		if at%blockSize == 0 && length > 0 {
			err = m.readBlocks(rest[:length], at/blockSize)
		} else { // Only a whole block can be checked.
			block := make([]byte, blockSize)
			err = m.readBlocks(block, at/blockSize)
			length = copy(rest, block[at%blockSize:])
		}
		if err != nil {
			return n, err
		}
		n += length
	}
	if n < len(p) {
		return n, io.EOF
	}
	return n, nil
}

// readBlocks accepts blocks from a trusted file if they have their checksums and
// the file still has its stamps afterwards. A write moves the stamp before it
// moves the data, and the checksums catch what leaves no stamp.
func (m *mapped) readBlocks(p []byte, first int64) error {
	used := make([]*holder, 0, 16)
	var done int64
	for e := range m.own.blocks.Between(first, first+int64(len(p))/blockSize) {
		start, h := (e.Block-first)*blockSize, m.holders[e.To.Image]
		clear(p[done:start])
		done = start + e.Count*blockSize
		if h.trusted.Load() && h.readSummed(p[start:done], e) {
			if !slices.Contains(used, h) {
				used = append(used, h)
			}
			continue
		}
		h.trusted.Store(false)
		if err := m.readHashed(p[start:done], e); err != nil {
			return err
		}
	}
	clear(p[done:])
	for _, h := range used {
		if !h.file.Unchanged() {
			h.trusted.Store(false)
			return m.readBlocks(p, first)
		}
	}
	return nil
}

// readHashed accepts only blocks that have their SHA-256 values, from their
// canonical place or else from the image's own file.
func (m *mapped) readHashed(p []byte, e cluster.Extent) error {
	hashes := make([]byte, e.Count*hashfile.HashSize)
	if err := m.index.readHashes(hashes, e); err != nil {
		return err
	}
	read := m.holders[e.To.Image].read(p, e.To.Block)
	for i := range e.Count {
		block, want := p[i*blockSize:][:blockSize], hashtree.Hash(hashes[i*hashfile.HashSize:])
		right := func() bool { return sha256.Sum256(block) == want }
		if found := read && right() || m.own.read(block, e.Block+i) && right(); !found {
			return stale(m.record, nil)
		}
	}
	return nil
}
