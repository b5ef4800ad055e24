package layer

// MaxSize bounds a disk that is not qcow2. No VMDK, VHD or VHDX may be larger.
const MaxSize = 64 << 40

// maxBlocks bounds a flat table. A VHDX of MaxSize has as many of its smallest blocks.
const maxBlocks = 64 << 20

// Hole is the place of a block that reads as zeros.
const Hole = -1

// Blocks is a disk of equal blocks, whose places in a file a table gives. It is a Layer.
type Blocks struct {
	File      *File
	Length    int64
	BlockSize int64
	EntrySize int64

	// Table returns where the entry of a block is, and how many blocks from that one
	// on have their entries there in a row. With Hole, it counts blocks that have none.
	Table func(block int64) (at, count int64, err error)
	// Place returns where the block of an entry is, or Hole.
	Place func(entry []byte) (at int64, valid bool)
	// Decompress, if not nil, fills p with a whole block, or what the disk has of its last.
	Decompress func(p []byte, block, at int64) error
}

// Size implements Layer.
func (b *Blocks) Size() int64 { return b.Length }

// run returns the place of the block at off, and how many bytes from off, up to
// limit, are all holes or follow in the file. It looks at one page of the table at most.
func (b *Blocks) run(off, limit int64) (first, length int64, err error) {
	block, skip := off/b.BlockSize, off%b.BlockSize
	table, count, err := b.Table(block)
	if err != nil || table == Hole {
		return Hole, min(limit, count*b.BlockSize-skip), err
	}
	entries, err := b.File.Entries(table, count, b.EntrySize, "a block table")
	if err != nil {
		return 0, 0, err
	}
	var done int64 // from the start of the first block
	for ; len(entries) > 0 && done-skip < limit; entries = entries[b.EntrySize:] {
		at, valid := b.Place(entries)
		if !valid {
			return 0, 0, b.File.Damaged("the table entry for offset %d is invalid", off-skip+done)
		}
		if done == 0 {
			first = at
		} else if first == Hole && at != Hole || first != Hole && (at != first+done || b.Decompress != nil) {
			break
		}
		done += b.BlockSize
	}
	return first, min(limit, done-skip), nil
}

// ReadAt implements Layer.
func (b *Blocks) ReadAt(p []byte, off int64) (int, error) {
	for done := 0; done < len(p); {
		n, err := b.readRun(p[done:], off+int64(done))
		if err != nil {
			return done, err
		}
		done += int(n)
	}
	return len(p), nil
}

func (b *Blocks) readRun(p []byte, off int64) (int64, error) {
	at, n, err := b.run(off, int64(len(p)))
	block, skip := off/b.BlockSize, off%b.BlockSize
	switch {
	case err != nil:
		return 0, err
	case at == Hole:
		clear(p[:n])
		return n, nil
	case b.Decompress == nil:
		return n, b.File.Read(p[:n], at+skip, "a data block")
	}
	return n, b.File.ReadCompressed(p[:n], skip, min(b.BlockSize, b.Length-(off-skip)), uint64(block), func(whole []byte) error {
		return b.Decompress(whole, block, at)
	})
}

// Probe implements Layer.
func (b *Blocks) Probe(off, length int64) (data bool, n int64, err error) {
	at, n, err := b.run(off, length)
	switch {
	case err != nil || at == Hole:
		return false, n, err
	case b.Decompress == nil:
		return b.File.Probe(at+off%b.BlockSize, n, "a data block")
	}
	return true, n, b.File.Check(at, 1, "a compressed block")
}

// Count checks the sizes, which a header gave, and returns the number of blocks.
func (b *Blocks) Count() (int64, error) {
	switch {
	case b.BlockSize < 512 || b.BlockSize > 1<<30 || b.BlockSize&(b.BlockSize-1) != 0:
		return 0, b.File.Damaged("its blocks are %d bytes", b.BlockSize)
	case b.Length < 0 || b.Length > MaxSize:
		return 0, b.File.Refused(Unsupported, "is larger than %d TiB", MaxSize>>40)
	}
	return (b.Length + b.BlockSize - 1) / b.BlockSize, nil
}

// SetFlatTable sets Table for one array of entries, and checks the sizes.
func (b *Blocks) SetFlatTable(at, entries int64) error {
	count, err := b.Count()
	switch {
	case err != nil:
		return err
	case count > entries:
		return b.File.Damaged("a table of %d blocks does not suit its size of %d bytes", entries, b.Length)
	case count > maxBlocks:
		return b.File.Refused(Unsupported, "has more than %d blocks", maxBlocks)
	}
	b.Table = func(block int64) (int64, int64, error) { return at + block*b.EntrySize, count - block, nil }
	return b.File.Check(at, count*b.EntrySize, "its block table")
}
