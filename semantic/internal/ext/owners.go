package ext

import (
	"context"
	"slices"

	"ovc.example/ovc/semantic/internal/volume"
)

const (
	entryHeaderSize = 8
	attributeMagic  = 0xEA020000
	systemNamespace = 7
)

// folders is where the entries of all folders are.
type folders struct {
	blocks []folderRun
	inline []inlineFolder
}

type folderRun struct{ folder, first, count int64 }

type inlineFolder struct {
	folder  int64
	entries []byte
}

// owners finds the inodes that own wanted blocks, and then their names. Damage
// ends either step early, and leaves what was found.
func (f *filesystem) owners(ctx context.Context, found *volume.Collector) {
	sizes := map[string]int64{}
	for s := range f.structures {
		found.AddNamed(s.name, s.Range, sizes[s.name])
		sizes[s.name] += s.Len()
	}
	var all folders
	mapper, special := f.newMapper(), f.specialInodes()
	_ = f.eachInode(ctx, func(n *inode) error {
		runs, err := mapper.runsOf(ctx, n)
		if err != nil {
			return ctx.Err()
		}
		if n.mode() == modeFolder {
			found.AddFolder(n.number)
			all.add(n, runs)
		}
		name := special[n.number]
		for _, r := range runs {
			switch place := f.bytes(r.first, r.count); {
			case r.logical == notData:
				found.AddNamed("[block maps and attributes]", place, place.Start)
			case name != "":
				found.AddNamed(name, place, r.logical*f.blockSize)
			default:
				found.AddFile(n.number, place, r.logical*f.blockSize)
			}
		}
		return nil
	})
	f.findNames(ctx, &all, found)
}

func (s *superblock) specialInodes() map[int64]string {
	return map[int64]string{
		badBlocksInode:   "[bad blocks]",
		s.journalInode(): "[journal]",
		s.raw.U32(0x240): "[quota]",
		s.raw.U32(0x244): "[quota]",
		s.raw.U32(0x26C): "[quota]",
		s.raw.U32(0x280): "[orphans]",
	}
}

func (all *folders) add(n *inode, runs []run) {
	if n.has(inodeInlineData) {
		// The number of the parent comes first, and the entries go on in an attribute.
		all.inline = append(all.inline, inlineFolder{n.number, slices.Concat(n.blockMap()[4:], n.inlineAttribute())})
	}
	for _, r := range runs {
		if r.logical != notData {
			all.blocks = append(all.blocks, folderRun{n.number, r.first, r.count})
		}
	}
}

// inlineAttribute returns the value of system.data.
func (n *inode) inlineAttribute() volume.LE {
	if len(n.raw) <= oldInodeSize {
		return nil
	}
	area := n.raw[min(int64(len(n.raw)), oldInodeSize+n.raw.U16(oldInodeSize)):]
	if len(area) < 4 || area.U32(0) != attributeMagic {
		return nil
	}
	area = area[4:]
	for at := 0; at+20 <= len(area) && area.U32(at) != 0; at += (16 + int(area[at]) + 3) &^ 3 {
		start, end := area.U16(at+2), area.U16(at+2)+area.U32(at+8)
		if area[at] == 4 && area[at+1] == systemNamespace && volume.HasAt(area, at+16, "data") && end <= int64(len(area)) {
			return area[start:end]
		}
	}
	return nil
}

func (f *filesystem) findNames(ctx context.Context, all *folders, found *volume.Collector) {
	found.Link(rootInode, rootInode, func() string { return "" })
	for _, folder := range all.inline {
		linkEntries(folder.folder, folder.entries, found)
	}
	block, budget := make([]byte, f.blockSize), f.blocks // folders that share blocks could ask for more
	for _, r := range all.blocks {
		for i := range r.count {
			if budget--; budget < 0 || f.readBlock(ctx, block, r.first+i) != nil {
				return
			}
			linkEntries(r.folder, block, found)
		}
	}
}

// linkEntries reads one block of a folder. The nodes of a hashed folder pose as unused entries.
func linkEntries(folder int64, entries volume.LE, found *volume.Collector) {
	for len(entries) >= entryHeaderSize {
		number, length, nameEnd := entries.U32(0), int(entries.U16(4)), entryHeaderSize+int(entries[6])
		if length == 0 || length == 0xFFFF { // all of a 64 KiB block
			length = len(entries)
		}
		if length < nameEnd || length > len(entries) {
			return
		}
		name := entries[entryHeaderSize:nameEnd]
		if string(name) != "." && string(name) != ".." {
			found.Link(number, folder, func() string { return string(name) })
		}
		entries = entries[length:]
	}
}
