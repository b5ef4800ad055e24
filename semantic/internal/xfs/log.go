package xfs

import (
	"ovc.example/ovc/semantic/internal/volume"
)

const (
	basicBlock  = 512
	recordMagic = 0xFEEDBABE

	// inFlight is how many blocks may be written at once, and so out of order:
	// eight buffers of 256 KiB.
	inFlight = 4096

	headerCovers = 32 << 10 // a larger record has more header blocks
	opUnmount    = 0x20
)

var errDirtyLog = volume.Unsupported("its log is not clean, and ovc does not replay it; unmount it before the snapshot")

// log is a ring of blocks. Each starts with the number of the lap that wrote it.
type log struct {
	dev    *volume.Device
	blocks int64
}

func lapOf(block volume.BE) int64 {
	if block.U32(0) == recordMagic {
		return block.U32(4)
	}
	return block.U32(0)
}

// checkLog fails unless the last thing written to the log is an unmount record.
func checkLog(dev *volume.Device, uuid string) error {
	l := log{dev, dev.Size() / basicBlock}
	head, lap, err := l.findHead()
	if err != nil {
		return err
	}
	// The search assumes one step in the laps. Make sure of that near the head.
	reach := min(inFlight, l.blocks/2)
	around, err := l.read(head-reach, 2*reach)
	if err != nil {
		return err
	}
	lastRecord := int64(-1)
	for i := range 2 * reach {
		block, position, want := around[i*basicBlock:], l.wrap(head-reach+i), lap
		if position >= head {
			want--
		}
		if lapOf(block) != want {
			return errDirtyLog
		}
		if i < reach && block.U32(0) == recordMagic {
			lastRecord = i
		}
	}
	if lastRecord < 0 || !isUnmount(around[lastRecord*basicBlock:reach*basicBlock], l.wrap(head-reach+lastRecord), uuid) {
		return errDirtyLog
	}
	return nil
}

func (l log) wrap(position int64) int64 { return (position + l.blocks) % l.blocks }

func (l log) read(first, count int64) (volume.BE, error) {
	first = l.wrap(first)
	p, beforeEnd := make([]byte, count*basicBlock), min(count, l.blocks-first)*basicBlock
	if err := l.dev.Read(p[:beforeEnd], first*basicBlock); err != nil {
		return nil, err
	}
	return p, l.dev.Read(p[beforeEnd:], 0)
}

// findHead returns the current lap and the first block that it has not reached.
func (l log) findHead() (head, lap int64, err error) {
	block, err := l.read(0, 1)
	if err != nil {
		return 0, 0, err
	}
	lap, head = lapOf(block), l.blocks
	for reached := int64(0); head-reached > 1; {
		middle := (reached + head) / 2
		if block, err = l.read(middle, 1); err != nil {
			return 0, 0, err
		}
		if lapOf(block) == lap {
			reached = middle
		} else {
			head = middle
		}
	}
	return head, lap, nil
}

// isUnmount reports whether record, found at position, is exactly one unmount record.
func isUnmount(record volume.BE, position int64, uuid string) bool {
	headers := int64(1)
	if version2 := record.U32(8)&2 != 0; version2 {
		headers = max(1, volume.DivUp(record.U32(320), headerCovers))
	}
	length, operations := record.U32(12), record.U32(40)
	return length > 0 && int64(len(record)) == (headers+volume.DivUp(length, basicBlock))*basicBlock &&
		record.U32(20) == position && volume.HasAt(record, 304, uuid) &&
		operations == 1 && record[headers*basicBlock+9]&opUnmount != 0
}
