package image

import (
	"bytes"
	"errors"
	"fmt"
	"path/filepath"
	"strings"

	"ovc.example/ovc/image/internal/layer"
	"ovc.example/ovc/image/internal/qcow2"
	"ovc.example/ovc/image/internal/unpack"
)

const rawHint = "(if it is a raw image, pass --format raw)"

// wayOut is what to do about a file. In the command, FILE stands for its path.
type wayOut struct{ action, command string }

func convertWith(driver string) wayOut {
	return wayOut{"convert it", "qemu-img convert -f " + driver + " -O raw FILE converted.img"}
}

func unpackWith(tool string) wayOut {
	if tool == unpack.Zstd {
		tool += " --long=31"
	}
	return wayOut{"unpack it", tool + " -dc < FILE > unpacked.img"}
}

func extractWith(command string) wayOut { return wayOut{"extract the disk", command} }

// plainCopy is where a compressed file is unpacked for a tool that cannot read it.
const plainCopy = "plain.img"

// on spells the way out for a file.
func (w wayOut) on(file *rawFile) string {
	path, first := file.path, ""
	if file.compression != "" {
		path, first = plainCopy, fmt.Sprintf("%s -dc < %s > %s && ", file.compression, shellWord(file.path), plainCopy)
	}
	options := "driver=qcow2,encrypt.key-secret=key,file.filename=" + strings.ReplaceAll(path, ",", ",,")
	words := strings.Fields(w.command)
	for i, word := range words {
		switch word {
		case "FILE":
			words[i] = shellWord(path)
		case "OPTIONS":
			words[i] = shellQuote(options)
		}
	}
	return w.action + " with: " + first + strings.Join(words, " ")
}

// foreignFormats are those that must not pass for raw, and that ovc does not read.
var foreignFormats = []struct {
	name   string
	offset int
	magic  string
	wayOut wayOut
}{
	{"qcow version 1", 0, qcow2.Magic + "\x00\x00\x00\x01", convertWith("qcow")},
	{"QED", 0, "QED\x00", convertWith("qed")},
	{"Parallels", 0, "WithoutFreeSpace", convertWith("parallels")},
	{"Parallels", 0, "WithouFreSpacExt", convertWith("parallels")},
	{"Bochs", 0, "Bochs Virtual HD Image", convertWith("bochs")},
	{"cloop", 0, "#!/bin/sh\n#V2.0 Format\n", convertWith("cloop")},
	{"Android sparse", 0, "\x3a\xff\x26\xed", wayOut{"convert it", "simg2img FILE converted.img"}},
	{"EWF", 0, "EVF\x09\x0d\x0a\xff\x00", wayOut{"convert it", "ewfexport -u -f raw -t converted FILE"}},
	{"Proxmox VMA", 0, "VMA\x00\x00\x00\x00\x01", extractWith("vma extract FILE extracted")},
	{"tar or OVA", 257, "ustar", extractWith("tar -xvf FILE")},
	{"zip", 0, "PK\x03\x04", extractWith("unzip FILE")},
	{"7z", 0, "7z\xbc\xaf\x27\x1c", extractWith("7z x FILE")},
	{"RAR", 0, "Rar!\x1a\x07", extractWith("unrar x FILE")},
	{"bzip2", 4, "1AY&SY", unpackWith("bzip2")},
	{"lz4", 0, "\x04\x22\x4d\x18", unpackWith("lz4")},
	{"lz4", 0, "\x02\x21\x4c\x18", unpackWith("lz4")},
	{"lzip", 0, "LZIP\x01", unpackWith("lzip")},
	{"lzop", 0, "\x89LZO\x00\r\n\x1a\n", unpackWith("lzop")},
	{"lzma", 0, "\x5d\x00\x00\x80\x00", unpackWith("xz --format=lzma")},
	{"lzma", 3, "\x00\x04\xff\xff\xff\xff\xff\xff\xff\xff", unpackWith("xz --format=lzma")},
	{"compress", 0, "\x1f\x9d\x90", unpackWith("gzip")},
}

// refuseForeign fails for a file that shows itself to be neither raw nor readable.
func refuseForeign(file *rawFile, e ends) error {
	refuse := func(name string, w wayOut) error {
		return fmt.Errorf("%s is in %s format, which ovc does not read; %s %s", file.path, name, w.on(file), rawHint)
	}
	for _, f := range foreignFormats {
		// Further in, the first sectors of a container can hold anything.
		if e.has(f.offset, f.magic) && (f.offset == 0 || e.container() == "") {
			return refuse(f.name, f.wayOut)
		}
	}
	switch inner := unpack.Detect(e.head); {
	case inner != "":
		return refuse(inner+" inside "+file.compression, unpackWith(inner))
	case e.container() == "" && bytes.HasPrefix(e.lastSector, []byte("koly\x00\x00\x00\x04")):
		return refuse("DMG", convertWith("dmg"))
	case e.has(0, "<?xml"):
		return fmt.Errorf("%s is XML, which may describe a VM but is no disk; name the disk that it lists %s", file.path, rawHint)
	}
	return nil
}

// withWayOut adds the command that makes a refused container readable.
func withWayOut(err error, file *rawFile, container string, guessed bool) error {
	refused, ok := errors.AsType[*layer.Error](err)
	if !ok {
		return err
	}
	w := convertWith(container)
	switch problem := refused.Problem; {
	case problem == layer.Damaged && guessed:
		return fmt.Errorf("%w %s", err, rawHint)
	case problem == layer.Damaged, problem == layer.WrongFile:
		return err
	case problem == layer.NeedsRepair:
		w = wayOut{"stop what uses it, and repair it", "qemu-img check -r all FILE"}
	case problem == layer.Encrypted && container == formatQcow2:
		w = wayOut{"decrypt it", "qemu-img convert --object secret,id=key,file=PASSWORD_FILE -O raw --image-opts OPTIONS converted.img"}
	case problem == layer.Encrypted:
		return fmt.Errorf("%w; only VMware can decrypt it: remove the encryption in the VM's settings", err)
	// qemu-img reads no parent of these three, and would give a VHD's content as zeros.
	case container == formatVDI:
		w.command = "VBoxManage clonemedium disk FILE converted.img --format RAW"
	case problem == layer.NeedsParent && container == formatVHD:
		w = wayOut{"merge them", "Convert-VHD -Path FILE -DestinationPath merged.vhd -VHDType Dynamic"}
	case problem == layer.NeedsParent && container == formatVHDX:
		w = wayOut{"merge them", "Convert-VHD -Path FILE -DestinationPath merged.vhdx -VHDType Dynamic"}
	case container == formatVHD:
		w = convertWith(formatVPC)
	}
	return fmt.Errorf("%w; %s", err, w.on(file))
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
