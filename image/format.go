package image

import (
	"bytes"
	"fmt"
	"path/filepath"
	"strings"
)

const (
	formatRaw   = "raw"
	formatQcow2 = "qcow2"
	sectorSize  = 512
)

// signature is the mark by which a container is known.
type signature struct {
	format     string // as qemu-img or the decompressor calls it
	name       string // as people call it
	offset     int    // in the first sector
	magic      string
	compressed bool
}

// vhdMagic begins a dynamic VHD. A fixed one has it only in its last sector.
const vhdMagic = "conectix"

// signatures are tried in order.
var signatures = []signature{
	{format: "qcow", name: "qcow version 1", magic: "QFI\xfb\x00\x00\x00\x01"},
	{format: formatQcow2, name: "qcow2", magic: "QFI\xfb"},
	{format: "vmdk", name: "VMDK", magic: "KDMV"},
	{format: "vmdk", name: "VMDK", magic: "COWD"},
	{format: "vmdk", name: "VMDK", magic: "# Disk DescriptorFile"},
	{format: "vpc", name: "VHD", magic: vhdMagic},
	{format: "vhdx", name: "VHDX", magic: "vhdxfile"},
	{format: "vdi", name: "VDI", offset: 0x40, magic: "\x7f\x10\xda\xbe"},
	{format: "qed", name: "QED", magic: "QED\x00"},
	{format: "parallels", name: "Parallels", magic: "WithoutFreeSpace"},
	{format: "parallels", name: "Parallels", magic: "WithouFreSpacExt"},
	{format: "gzip", name: "gzip", magic: "\x1f\x8b\x08", compressed: true},
	{format: "xz", name: "xz", magic: "\xfd7zXZ\x00", compressed: true},
	{format: "zstd", name: "zstd", magic: "\x28\xb5\x2f\xfd", compressed: true},
	{format: "zstd", name: "zstd", magic: "\x50\x2a\x4d\x18", compressed: true}, // as pzstd begins
}

// formatOf returns the stated format, or else the one that the content shows.
func formatOf(file *rawFile, stated string) (string, error) {
	if stated != "" {
		return stated, nil
	}
	first := make([]byte, min(file.size, sectorSize))
	last := make([]byte, len(first))
	if _, err := file.ReadAt(first, 0); err != nil {
		return "", err
	}
	if _, err := file.ReadAt(last, file.size-int64(len(last))); err != nil {
		return "", err
	}
	for _, s := range signatures {
		if !s.matches(first, last) {
			continue
		}
		if s.format == formatQcow2 {
			return formatQcow2, nil
		}
		hint := convertHint(file.path, s.format)
		if s.compressed {
			hint = fmt.Sprintf("unpack it with: %s -dc < %s > unpacked.img", s.format, shellWord(file.path))
		}
		return "", fmt.Errorf("%s is in %s format, which ovc does not read; %s (if it is a raw image, pass --format raw)",
			file.path, s.name, hint)
	}
	return formatRaw, nil
}

func (s signature) matches(first, last []byte) bool {
	if s.magic == vhdMagic && bytes.HasPrefix(last, []byte(s.magic)) {
		return true
	}
	return bytes.HasPrefix(first[min(s.offset, len(first)):], []byte(s.magic))
}

func convertHint(path, format string) string {
	return fmt.Sprintf("convert it with: qemu-img convert -f %s -O raw %s converted.img", format, shellWord(path))
}

// shellWord spells path so that a shell and qemu-img both take it for a file,
// and not for an option or a protocol.
func shellWord(path string) string {
	if head, _, _ := strings.Cut(path, "/"); strings.HasPrefix(head, "-") ||
		strings.Contains(head, ":") && filepath.VolumeName(path) == "" {
		path = "./" + path
	}
	return shellQuote(path)
}

func shellQuote(word string) string {
	if !strings.ContainsAny(word, " \t\n\"'\\$`!&|;<>()[]{}*?#~") {
		return word
	}
	return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
}
