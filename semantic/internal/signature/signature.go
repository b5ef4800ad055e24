// Package signature tells what a volume holds by its magic numbers. It reports
// every match, since a stale signature cannot be told from a live one.
package signature

import (
	"slices"

	"ovc.example/ovc/semantic/internal/volume"
)

// The kinds that the caller treats in a way of their own.
const (
	Ext   = "ext"
	XFS   = "xfs"
	NTFS  = "ntfs"
	FAT   = "fat"
	ExFAT = "exfat"
	Swap  = "swap"
	LVM   = "lvm"
	RAID  = "raid member"
)

const (
	headSize = 68 << 10
	tailSize = 128 << 10

	mdMagic       = "\xfc\x4e\x2b\xa9"
	bitLockerGUID = "\x3b\xd6\x67\x49\x29\x2e\xd8\x4a\x83\x99\xf6\xa3\x39\xe3\xd0\x01"
	bitLocker     = "bitlocker"
)

var magics = []struct {
	kind  string
	off   int
	magic string
}{
	{XFS, 0, "XFSB"},
	{NTFS, 3, "NTFS    "},
	{ExFAT, 3, "EXFAT   "},
	{LVM, 24, "LVM2 001"},
	{LVM, 512 + 24, "LVM2 001"},
	{LVM, 1024 + 24, "LVM2 001"},
	{LVM, 1536 + 24, "LVM2 001"},
	{RAID, 0, mdMagic},
	{RAID, 4096, mdMagic},
	{"btrfs", 65536 + 64, "_BHRfS_M"},
	{"luks", 0, "LUKS\xba\xbe"},
	{bitLocker, 3, "-FVE-FS-"},
	{bitLocker, 424, bitLockerGUID},
	{"zfs", 16384 + 28, "\x00\x00\x00\x07version"},
	{"bcache", 4096 + 24, "\xc6\x85\x73\xf6\x4e\x1a\x45\xca"},
	{"bcachefs", 4096 + 24, "\xc6\x85\x73\xf6\x66\xce\x90\xa9"},
	{"f2fs", 1024, "\x10\x20\xf5\xf2"},
	{"erofs", 1024, "\xe2\xe1\xf5\xe0"},
	{"squashfs", 0, "hsqs"},
	{"iso9660", 32769, "CD001"},
	{"udf", 32769, "BEA01"},
	{"jfs", 32768, "JFS1"},
	{"reiserfs", 65536 + 52, "ReIsEr"},
	{"ufs", 8192 + 1372, "\x54\x19\x01\x00"},
	{"ufs", 65536 + 1372, "\x19\x01\x54\x19"},
	{"hfs+", 1024, "H+\x00\x04"},
	{"apfs", 32, "NXSB"},
	{"refs", 3, "ReFS\x00\x00\x00\x00"},
	{"verity", 0, "verity\x00\x00"},
	{"integrity", 0, "integrt\x00"},
}

// Found is what the two ends of a volume show.
type Found struct {
	Kinds      []string
	Hibernated bool // there is a Linux hibernation header
	Blank      bool // it starts with nothing but zeros
}

// Find looks at both ends of dev.
func Find(dev *volume.Device) (Found, error) {
	head := make([]byte, headSize)
	if err := dev.Read(head[:min(headSize, dev.Size())], 0); err != nil {
		return Found{}, err
	}
	tailStart := max(0, dev.Size()-tailSize)
	tail, err := volume.Bytes(dev, tailStart, dev.Size()-tailStart)
	if err != nil {
		return Found{}, err
	}
	found := Found{Blank: volume.Filled(head, 0), Hibernated: Hibernated(head)}
	add := func(kind string, matches bool) {
		if matches && !slices.Contains(found.Kinds, kind) {
			found.Kinds = append(found.Kinds, kind)
		}
	}
	for _, m := range magics {
		add(m.kind, volume.HasAt(head, m.off, m.magic))
	}
	add(Ext, isExt(head[1024:]))
	// BitLocker poses as a FAT volume whose free space holds the ciphertext.
	add(FAT, isFAT(head) && !slices.Contains(found.Kinds, bitLocker))
	add(Swap, found.Hibernated || SwapPageSize(head) != 0)
	add(RAID, endsLikeRAID(tail, dev.Size()))
	return found, nil
}

func isExt(super volume.LE) bool {
	return super.U16(0x38) == 0xEF53 && super.U32(0x18) <= 6 && super.U32(0x4C) <= 0xFF
}

func isFAT(boot volume.LE) bool {
	jump, fats, media := boot[0], boot[16], boot[21]
	return (jump == 0xEB || jump == 0xE9) && volume.PowerOfTwo(boot.U16(11), 512, 4096) &&
		volume.PowerOfTwo(int64(boot[13]), 1, 128) && boot.U16(14) > 0 &&
		fats >= 1 && fats <= 4 && (media == 0xF0 || media >= 0xF8)
}

// endsLikeRAID finds the metadata that leaves a member looking like a plain filesystem.
func endsLikeRAID(tail []byte, size int64) bool {
	at := func(off int64, magic string) bool {
		return volume.HasAt(tail, int(off-size)+len(tail), magic)
	}
	md090, md10 := size&^0xFFFF-0x10000, (size-8192)&^4095
	return at(md090, mdMagic) || at(md090, "\xa9\x2b\x4e\xfc") || at(md10, mdMagic) ||
		at(size-1024, "Intel Raid ISM Cfg Sig.") || at(size-8192, "Intel Raid ISM Cfg Sig.") ||
		at(size-512, "\xde\x11\xde\x11") || // SNIA DDF
		at(size&^4095-4096+60, "\x83\x74\x02") // DRBD
}
