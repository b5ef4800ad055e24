package image

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"strings"

	"ovc.example/ovc/image/internal/qcow2"
	"ovc.example/ovc/image/internal/unpack"
	"ovc.example/ovc/image/internal/vdi"
	"ovc.example/ovc/image/internal/vhd"
	"ovc.example/ovc/image/internal/vhdx"
	"ovc.example/ovc/image/internal/vmdk"
	"ovc.example/ovc/internal/progress"
)

const (
	formatRaw   = "raw"
	formatQcow2 = "qcow2"
	formatVMDK  = "vmdk"
	formatVHD   = "vhd"
	formatVPC   = "vpc" // QEMU's name for VHD
	formatVHDX  = "vhdx"
	formatVDI   = "vdi"

	sectorSize = 512
)

// formatNames are as people call the containers.
var formatNames = map[string]string{
	formatRaw: "raw", formatQcow2: "qcow2", formatVMDK: "VMDK", formatVHD: "VHD", formatVHDX: "VHDX", formatVDI: "VDI",
}

// Formats lists the disk formats that Options.Format takes: the containers, and
// then each of them inside each compression, as in "raw+xz".
func Formats() []string {
	containers := []string{formatRaw, formatQcow2, formatVMDK, formatVHD, formatVPC, formatVHDX, formatVDI}
	formats := slices.Clone(containers)
	for _, container := range containers {
		for _, compression := range []string{unpack.Gzip, unpack.XZ, unpack.Zstd} {
			formats = append(formats, container+"+"+compression)
		}
	}
	return formats
}

// ends are the parts of a file that show its format.
type ends struct{ head, lastSector []byte }

func endsOf(file *rawFile) (ends, error) {
	e := ends{make([]byte, min(file.size, 4<<10)), make([]byte, min(file.size, sectorSize))}
	if _, err := file.ReadAt(e.head, 0); err != nil {
		return e, err
	}
	_, err := file.ReadAt(e.lastSector, file.size-int64(len(e.lastSector)))
	return e, err
}

func (e ends) has(offset int, magic string) bool {
	return bytes.HasPrefix(e.head[min(offset, len(e.head)):], []byte(magic))
}

// container returns the format that the start of a file shows, or "".
func (e ends) container() string {
	switch {
	case e.has(0, qcow2.Magic):
		return formatQcow2
	case e.has(0, vmdk.Magic), e.has(0, vmdk.MagicCOWD), e.has(0, vmdk.MagicSESparse), vmdk.IsDescriptor(e.head):
		return formatVMDK
	case e.has(0, vhd.Magic):
		return formatVHD
	case e.has(0, vhdx.Magic):
		return formatVHDX
	case e.has(vdi.MagicOffset, vdi.Magic):
		return formatVDI
	}
	return ""
}

// identify returns the container of file, which it unpacks first unless the
// stated format rules that out. That format is empty or one of Formats.
func identify(ctx context.Context, file *rawFile, stated string, report progress.Func) (string, error) {
	if stated == formatRaw {
		return formatRaw, nil
	}
	container, compression, _ := strings.Cut(stated, "+")
	if container == formatVPC {
		container = formatVHD
	}
	e, err := endsOf(file)
	switch {
	case err != nil:
		return "", err
	case compression != "" && compression != unpack.Detect(e.head):
		return "", fmt.Errorf("%s is not in %s format; check the format that was stated for it", file.path, compression)
	case compression == "" && container == formatVHD && vhd.FooterIn(e.lastSector) != nil:
		return formatVHD, nil // A fixed one can begin with anything.
	}
	if err := file.unpack(ctx, report); err != nil || container != "" {
		return container, err
	}
	return guess(file)
}

func guess(file *rawFile) (string, error) {
	e, err := endsOf(file)
	if err != nil {
		return "", err
	}
	if err := refuseForeign(file, e); err != nil {
		return "", err
	}
	if container := e.container(); container != "" {
		return container, nil
	}
	if vhd.FooterIn(e.lastSector) != nil {
		return formatVHD, nil
	}
	return formatRaw, nil
}

// fullFormat is the one of Formats that reads file as container again.
func fullFormat(file *rawFile, container string) string {
	if file.compression == "" {
		return container
	}
	return container + "+" + file.compression
}
