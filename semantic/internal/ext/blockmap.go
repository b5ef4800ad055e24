package ext

import (
	"context"
	"slices"

	"ovc.example/ovc/semantic/internal/volume"
)

const (
	extentMagic     = 0xF30A
	extentEntrySize = 12
	maxExtentDepth  = 5
	maxExtentLength = 32768 // a longer one is unwritten, and this much shorter
	directBlocks    = 12

	// notData is the logical block of a run that holds a file's map or attributes.
	notData = -1
)

// run is consecutive blocks that belong to one inode.
type run struct{ logical, first, count int64 }

// mapper lists the blocks of inodes. It reads no block of a map twice, so a
// map that loops or is shared is an error and not a long wait.
type mapper struct {
	*filesystem
	seen  map[int64]struct{}
	runs  []run
	spare [][]byte // buffers for the blocks of maps
}

func (f *filesystem) newMapper() *mapper { return &mapper{filesystem: f, seen: map[int64]struct{}{}} }

// runsOf returns all blocks of n. The result is valid until the next call.
func (m *mapper) runsOf(ctx context.Context, n *inode) ([]run, error) {
	m.runs = m.runs[:0]
	attributes := n.raw.U32(0x68)
	if m.incompat&incompat64Bit != 0 {
		attributes |= n.raw.U16(0x76) << 32
	}
	if attributes != 0 {
		m.add(notData, attributes, 1)
	}
	var err error
	switch {
	case !n.mapsBlocks():
	case n.number == resizeInode && m.compat&compatResizeInode != 0:
		// All that its one map block leads to is reserved descriptor blocks, which are fixed metadata.
		m.add(notData, n.blockMap().U32(4*(directBlocks+1)), 1)
	case n.has(inodeExtents):
		err = m.walkExtents(ctx, n, n.blockMap(), min(n.blockMap().U16(6), maxExtentDepth))
	default:
		err = m.walkClassic(ctx, n)
	}
	if err == nil && slices.ContainsFunc(m.runs, func(r run) bool { return !m.holds(r.first, r.count) }) {
		err = badMap(n)
	}
	return m.runs, err
}

func badMap(n *inode) error { return volume.Damaged("inode %d has a bad block map", n.number) }

func (m *mapper) add(logical, first, count int64) {
	if len(m.runs) > 0 {
		last := &m.runs[len(m.runs)-1]
		if last.logical != notData && last.logical+last.count == logical && last.first+last.count == first {
			last.count += count
			return
		}
	}
	m.runs = append(m.runs, run{logical, first, count})
}

// readMapBlock takes a buffer from m.spare, for the caller to put back.
func (m *mapper) readMapBlock(ctx context.Context, n *inode, at int64) (volume.LE, error) {
	if _, again := m.seen[at]; again || !m.holds(at, 1) {
		return nil, badMap(n)
	}
	m.seen[at] = struct{}{}
	m.add(notData, at, 1)
	if len(m.spare) == 0 {
		m.spare = append(m.spare, make([]byte, m.blockSize))
	}
	block := m.spare[len(m.spare)-1]
	m.spare = m.spare[:len(m.spare)-1]
	return block, m.readBlock(ctx, block, at)
}

func (m *mapper) walkExtents(ctx context.Context, n *inode, node volume.LE, depth int64) error {
	count := int(node.U16(2))
	if node.U16(0) != extentMagic || node.U16(6) != depth || (count+1)*extentEntrySize > len(node) {
		return badMap(n)
	}
	for i := range count {
		entry := node[(i+1)*extentEntrySize:]
		if depth == 0 {
			length := entry.U16(4)
			if length > maxExtentLength {
				length -= maxExtentLength
			}
			m.add(entry.U32(0), entry.U16(6)<<32|entry.U32(8), length)
			continue
		}
		child, err := m.readMapBlock(ctx, n, entry.U32(4)|entry.U16(8)<<32)
		if err != nil {
			return err
		}
		end := int(child.U16(4)+1) * extentEntrySize
		if m.hasSums() && (end+4 > len(child) || int64(volume.CRC32C(n.seed, child[:end])) != child.U32(end)) {
			return volume.Damaged("an extent block of inode %d has a bad checksum", n.number)
		}
		if err := m.walkExtents(ctx, n, child, depth-1); err != nil {
			return err
		}
		m.spare = append(m.spare, child)
	}
	return nil
}

// walkClassic follows twelve direct pointers, then one each of one, two and three levels.
func (m *mapper) walkClassic(ctx context.Context, n *inode) error {
	logical, span := int64(0), int64(1)
	for i := range mapSize / 4 {
		if i >= directBlocks {
			span *= m.blockSize / 4
		}
		if err := m.walkPointer(ctx, n, n.blockMap().U32(4*i), logical, span); err != nil {
			return err
		}
		logical += span
	}
	return nil
}

// walkPointer follows a pointer that stands for span blocks of the file.
func (m *mapper) walkPointer(ctx context.Context, n *inode, at, logical, span int64) error {
	if at == 0 {
		return nil
	}
	if span == 1 {
		m.add(logical, at, 1)
		return nil
	}
	pointers, err := m.readMapBlock(ctx, n, at)
	span /= m.blockSize / 4
	for i := 0; err == nil && i < len(pointers)/4; i++ {
		err = m.walkPointer(ctx, n, pointers.U32(4*i), logical+int64(i)*span, span)
	}
	if err == nil {
		m.spare = append(m.spare, pointers)
	}
	return err
}

// readStart fills p, a whole number of blocks, with the start of a file. It
// reads unwritten extents too, as swapping bypasses the filesystem.
func (f *filesystem) readStart(p []byte, runs []run) error {
	clear(p)
	for _, r := range runs {
		if blocks := int64(len(p))/f.blockSize - r.logical; r.logical != notData && blocks > 0 {
			part := f.bytes(r.logical, min(blocks, r.count))
			if err := f.dev.Read(p[part.Start:part.End], r.first*f.blockSize); err != nil {
				return err
			}
		}
	}
	return nil
}
