package vmdk

import (
	"regexp"
	"strconv"
	"strings"

	"ovc.example/ovc/image/internal/layer"
)

const (
	maxDescriptor = 1 << 20
	// maxExtents makes 8 TiB of the 2 GB files that a split disk has.
	maxExtents = 4096
)

var (
	descriptorStart = regexp.MustCompile(`^\x{feff}?((?i:# Disk Descriptor ?File)|(#.*\n|\s)*version ?= ?\d\s)`)
	extentLine      = regexp.MustCompile(`^(RW|RDONLY|NOACCESS)\s+(\d+)\s+(\w+)(?:\s+"([^"]+)"(?:\s+(\d+))?)?\s*(?:#.*)?$`)
	settingLine     = regexp.MustCompile(`^([\w.]+)\s*=\s*(.*)$`)
)

// IsDescriptor reports whether a file that begins with head is the text that lists a disk's extents.
func IsDescriptor(head []byte) bool { return descriptorStart.Match(head) }

// extent is a line of a descriptor. Its numbers are in bytes, and negative if out of range.
type extent struct {
	access, kind, name string
	length, start      int64
}

type descriptor struct {
	extents []extent
	// strange is the number of a line that was not understood, or 0.
	strange int
	// whole is false if the text shows that it was cut short.
	whole bool
}

// readDescriptor refuses a disk that its descriptor shows to be unreadable, whatever its extents.
func readDescriptor(file *layer.File, at, length int64) (*descriptor, error) {
	if length < 0 || length > maxDescriptor {
		return nil, file.Refused(layer.Unsupported, "has a descriptor of more than %d MiB", maxDescriptor>>20)
	}
	content, err := file.Bytes(at, length, "its descriptor")
	if err != nil {
		return nil, err
	}
	text, _, _ := strings.Cut(strings.TrimPrefix(string(content), "\ufeff"), "\x00")
	d, split, number := &descriptor{}, false, 0
	for ended := range strings.Lines(text) {
		number++
		line := strings.TrimSpace(ended)
		if line == "" || line[0] == '#' {
			continue
		}
		if m := extentLine.FindStringSubmatch(line); m != nil {
			if len(d.extents) == maxExtents {
				return nil, file.Refused(layer.Unsupported, "has more than %d extents", maxExtents)
			}
			d.extents = append(d.extents, extent{access: m[1], length: parseSectors(m[2]), kind: m[3], name: m[4], start: parseSectors(m[5])})
			// The writers of split disks follow the list with settings.
			d.whole = !split && strings.HasSuffix(ended, "\n")
			continue
		}
		m := settingLine.FindStringSubmatch(line)
		if m == nil {
			d.strange = number
			continue
		}
		switch key, value := strings.ToLower(m[1]), strings.ToLower(strings.Trim(m[2], `"`)); {
		case key == "parentcid" && value != "ffffffff", key == "parentfilenamehint" && value != "":
			return nil, file.Refused(layer.NeedsParent, "holds only the differences from a parent")
		case strings.HasPrefix(key, "encryption."):
			return nil, file.Refused(layer.Encrypted, "is encrypted")
		case key == "createtype":
			split = strings.HasPrefix(value, "twogbmaxextent")
		}
		d.whole = len(d.extents) > 0
	}
	return d, nil
}

func parseSectors(digits string) int64 {
	count, _ := strconv.ParseUint(digits, 10, 64) // 0 if empty, and the largest value on overflow
	return sectors(count)
}

// sectors returns a count of sectors in bytes, or -1 if no disk is that large.
func sectors(count uint64) int64 {
	if count > layer.MaxSize/sectorSize {
		return -1
	}
	return int64(count) * sectorSize
}
