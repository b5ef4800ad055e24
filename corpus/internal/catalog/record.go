package catalog

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"hash/crc32"

	"ovc.example/ovc/cluster"
	"ovc.example/ovc/corpus/internal/watched"
	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/hashtree"
	"ovc.example/ovc/internal/wire"
)

const (
	maxSerial = 1<<31 - 1
	maxBlocks = wire.MaxSize / chunk.Size
	maxFiles  = 8192 // a disk of the most extents, under the longest chain
)

// Record is all that the catalog knows about an image.
type Record struct {
	Number int
	Name   string
	// Options are as the user gave them, and Format is what the image was read as.
	Options image.Options
	Format  string
	// Stamps are those of the image's file, then of the others that it reads.
	Stamps []watched.Stamp

	Digest               hashtree.Hash
	Size, NonZero, InUse int64

	// HashFile is the serial number of the file that has the hashes of the Owned blocks.
	HashFile int
	Owned    int64
	// Map is the block map, as SetMap encodes it.
	Map []byte
}

// Path is where the image is.
func (r *Record) Path() string { return r.Stamps[0].Path }

// Reopening is how to open the image so that it reads as it did.
func (r *Record) Reopening() image.Options {
	return image.Options{Format: r.Format, AllowOutsideBacking: r.Options.AllowOutsideBacking}
}

func (r *Record) encode() []byte {
	var w wire.Writer
	w.Count(r.Number)
	for _, text := range []string{r.Name, r.Options.Format, r.Format} {
		w.Block([]byte(text))
	}
	if r.Options.AllowOutsideBacking {
		w.Count(1)
	} else {
		w.Count(0)
	}
	w.Count(len(r.Stamps))
	for _, s := range r.Stamps {
		w.Block([]byte(s.Path))
		for _, n := range []int64{s.Size, s.Inode, s.Modified, s.Changed} {
			w.Fixed64(uint64(n))
		}
	}
	w.Raw(r.Digest[:])
	for _, n := range []int64{r.Size, r.NonZero, r.InUse, int64(r.HashFile), r.Owned} {
		w.Number(n)
	}
	w.Block(r.Map)
	return sealed(w)
}

func decodeRecord(value []byte) (*Record, error) {
	data, err := unsealed(value)
	if err != nil {
		return nil, err
	}
	in := wire.NewReader(data)
	r := &Record{Number: in.Count(maxSerial)}
	r.Name, r.Options.Format, r.Format = string(in.Block()), string(in.Block()), string(in.Block())
	r.Options.AllowOutsideBacking = in.Count(1) == 1
	for range in.Count(maxFiles) {
		r.Stamps = append(r.Stamps, watched.Stamp{
			Path: string(in.Block()),
			Size: int64(in.Fixed64()), Inode: int64(in.Fixed64()), Modified: int64(in.Fixed64()), Changed: int64(in.Fixed64()),
		})
	}
	if len(r.Stamps) == 0 {
		in.Fail("an image has no file")
	}
	copy(r.Digest[:], in.Raw(sha256.Size))
	r.Size, r.NonZero, r.InUse = in.Number(wire.MaxSize), in.Number(wire.MaxSize), in.Number(wire.MaxSize)
	r.HashFile, r.Owned = in.Count(maxSerial), in.Number(maxBlocks)
	r.Map = bytes.Clone(in.Block())
	in.End()
	return r, in.Err()
}

// sealed appends a checksum, which bbolt has only for its root.
func sealed(w wire.Writer) []byte {
	w.Fixed64(uint64(crc32.ChecksumIEEE(w)))
	return w
}

func unsealed(value []byte) ([]byte, error) {
	length := max(len(value)-8, 0)
	if in := wire.NewReader(value[length:]); in.Fixed64() != uint64(crc32.ChecksumIEEE(value[:length])) || in.Err() != nil {
		return nil, errors.New("a record has the wrong checksum")
	}
	return value[:length], nil
}

// SetMap stores a block map. An extent is four numbers: the gap before it, its
// length, how far back its image is, and how its shift differs from the last
// extent's into that image.
func (r *Record) SetMap(m *cluster.Map) {
	var w wire.Writer
	var end int64
	shifts := map[int]int64{}
	for e := range m.All() {
		shift := e.To.Block - e.Block
		w.Number(e.Block - end)
		w.Number(e.Count)
		w.Count(r.Number - e.To.Image)
		w.Shift((shift - shifts[e.To.Image]) * chunk.Size)
		end, shifts[e.To.Image] = e.End(), shift
	}
	r.Map, r.Owned = w, m.Owned()
}

// DecodeMap returns the block map. With ownOnly, it has just the blocks that the image owns.
func (r *Record) DecodeMap(ownOnly bool) (*cluster.Map, error) {
	in, blocks := wire.NewReader(r.Map), chunk.RoundUp(r.Size)/chunk.Size
	var extents []cluster.Extent
	var end int64
	shifts := map[int]int64{}
	for in.Len() > 0 {
		e := cluster.Extent{Block: end + in.Number(blocks-end)}
		e.Count, e.To.Image = in.Number(blocks-e.Block), r.Number-in.Count(r.Number)
		shift := shifts[e.To.Image] + in.Shift()/chunk.Size
		e.To.Block, end, shifts[e.To.Image] = e.Block+shift, e.End(), shift
		if !ownOnly || e.To == (cluster.Place{Image: r.Number, Block: e.Block}) {
			extents = append(extents, e)
		}
	}
	if err := in.Err(); err != nil {
		return nil, err
	}
	m, err := cluster.NewMap(r.Number, extents)
	if err == nil && m.Owned() != r.Owned {
		return nil, errors.New("a map and its hash file differ in length")
	}
	return m, err
}
