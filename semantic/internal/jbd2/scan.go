package jbd2

import (
	"context"
	"encoding/binary"

	"ovc.example/ovc/semantic/internal/volume"
)

const (
	tagEscaped  = 0x1
	tagSameUUID = 0x2
	tagLast     = 0x8

	checksumSize = 4
	commitSumAt  = 0x10
	windowSize   = 256 << 10
)

// logged is a copy, in the journal, of a block of the filesystem.
type logged struct {
	target   int64 // in the filesystem
	position int64 // in the journal
	escaped  bool  // its first word is really the journal's magic
}

type transaction struct {
	blocks  []logged
	revoked []int64
	sumV1   uint32
	corrupt bool // harmless unless the transaction was committed
}

// scanner walks the ring once at most.
type scanner struct {
	*Journal
	position, left int64
	sequence       uint32
	window         []byte // the blocks from position on that were read ahead
	buffer         []byte
}

func (j *Journal) newScanner() *scanner {
	s := &scanner{Journal: j, position: j.start, sequence: j.sequence}
	if !j.Empty() {
		s.left, s.buffer = j.end-j.first, make([]byte, windowSize)
	}
	return s
}

// block returns the next block, valid until the next call, or nil at the end.
func (s *scanner) block() (volume.BE, error) {
	if s.left == 0 {
		return nil, nil
	}
	if len(s.window) == 0 {
		s.window = s.buffer[:min(windowSize, (s.end-s.position)*s.blockSize)]
		if err := s.file.Read(s.window, s.position*s.blockSize); err != nil {
			return nil, err
		}
	}
	block := s.window[:s.blockSize]
	s.window = s.window[s.blockSize:]
	s.left--
	if s.position++; s.position == s.end {
		s.position = s.first
	}
	return block, nil
}

// next returns the next committed transaction, or nil if there is none.
func (s *scanner) next(ctx context.Context) (*transaction, error) {
	t := &transaction{sumV1: ^uint32(0)}
	for ctx.Err() == nil {
		block, err := s.block()
		if err != nil || !volume.HasAt(block, 0, magic) || uint32(block.U32(8)) != s.sequence {
			return nil, err
		}
		switch block.U32(4) {
		case typeDescriptor:
			if err := s.readBlocks(t, block); err != nil {
				return nil, err
			}
		case typeRevoke:
			s.readRevokes(t, block)
		case typeCommit:
			// An asynchronous commit that was cut short ends here too: kernels
			// differ on whether they replay one, so nothing is proven.
			if t.corrupt || !s.commitHolds(t, block) {
				return nil, volume.Damaged("transaction %d of the journal has a bad checksum", s.sequence)
			}
			s.sequence++
			return t, nil
		default:
			return nil, nil
		}
	}
	return nil, ctx.Err()
}

// body checks the checksum that ends a descriptor or revoke block, and returns the rest.
func (s *scanner) body(t *transaction, block volume.BE) volume.BE {
	if !s.checksummed() {
		return block
	}
	end := len(block) - checksumSize
	if int64(volume.CRC32CWithout(s.seed, block, end, checksumSize)) != block.U32(end) {
		t.corrupt = true
	}
	return block[:end]
}

func (s *scanner) readBlocks(t *transaction, descriptor volume.BE) error {
	s.addToSumV1(t, descriptor)
	seed := volume.CRC32C(s.seed, binary.BigEndian.AppendUint32(nil, s.sequence))
	for _, tag := range s.tags(s.body(t, descriptor)[headerSize:]) {
		t.blocks = append(t.blocks, logged{tag.target, s.position, tag.escaped})
		data, err := s.block()
		if data == nil {
			return err
		}
		s.addToSumV1(t, data)
		if s.checksummed() && int64(volume.CRC32C(seed, data))&tag.sumMask != tag.sum {
			t.corrupt = true
		}
	}
	return nil
}

type tag struct {
	target       int64
	sum, sumMask int64
	escaped      bool
}

func (j *Journal) tags(list volume.BE) []tag {
	var tags []tag
	for size := j.tagSize(); len(list) >= size; {
		flags := list.U16(6)
		t := tag{target: list.U32(0), sum: list.U16(4), sumMask: 0xFFFF, escaped: flags&tagEscaped != 0}
		if j.incompat&incompat64Bit != 0 {
			t.target |= list.U32(8) << 32
		}
		if j.incompat&incompatChecksumV3 != 0 {
			t.sum, t.sumMask = list.U32(12), 0xFFFFFFFF
		}
		tags = append(tags, t)
		if flags&tagLast != 0 {
			break
		}
		list = list[size:]
		if flags&tagSameUUID == 0 {
			list = list[min(16, len(list)):]
		}
	}
	return tags
}

func (j *Journal) tagSize() int {
	if j.incompat&incompatChecksumV3 != 0 {
		return 16
	}
	size := 8
	if j.incompat&incompatChecksumV2 != 0 {
		size += 2
	}
	if j.incompat&incompat64Bit != 0 {
		size += 4
	}
	return size
}

func (s *scanner) readRevokes(t *transaction, block volume.BE) {
	body := s.body(t, block)
	if body.U32(headerSize) > int64(len(body)) {
		t.corrupt = true
		return
	}
	width, field := 4, body.U32
	if s.incompat&incompat64Bit != 0 {
		width, field = 8, body.I64
	}
	for at := headerSize + 4; at+width <= int(body.U32(headerSize)); at += width {
		t.revoked = append(t.revoked, field(at))
	}
}

func (s *scanner) commitHolds(t *transaction, commit volume.BE) bool {
	stored := uint32(commit.U32(commitSumAt))
	switch {
	case s.checksummed():
		return volume.CRC32CWithout(s.seed, commit, commitSumAt, checksumSize) == stored
	case s.compat&compatChecksumV1 != 0:
		unsummed := commit.U16(headerSize) == 0 && stored == 0
		return unsummed || stored == t.sumV1
	}
	return true
}

// addToSumV1 feeds the transaction's CRC-32, which runs from the high bit down.
func (j *Journal) addToSumV1(t *transaction, block []byte) {
	if j.compat&compatChecksumV1 == 0 {
		return
	}
	for _, b := range block {
		t.sumV1 = t.sumV1<<8 ^ crcV1Table[byte(t.sumV1>>24)^b]
	}
}

var crcV1Table = func() (table [256]uint32) {
	for i := range table {
		sum := uint32(i) << 24
		for range 8 {
			sum = sum<<1 ^ sum>>31*0x04C11DB7
		}
		table[i] = sum
	}
	return table
}()
