package image

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"strings"

	"ovc.example/ovc/image/internal/layer"
	"ovc.example/ovc/image/internal/qcow2"
	"ovc.example/ovc/image/internal/unpack"
	"ovc.example/ovc/internal/packed"
	"ovc.example/ovc/internal/shell"
)

func (r *rawFile) rawHint() string {
	if r.memory {
		return "(if it is raw RAM, pass --memory-format raw, or --base-memory-format raw for a base)"
	}
	return "(if it is a raw image, pass --format raw)"
}

// wayOut is what to do about a file. In the command, FILE stands for its path.
type wayOut struct{ action, command string }

func convertWith(driver string) wayOut {
	return wayOut{"convert it", "qemu-img convert -f " + driver + " -O raw FILE converted.img"}
}

func unpackWith(compression string) wayOut {
	tool := cmp.Or(map[string]string{unpack.Zstd: "zstd --long=31", "lzma": "xz --format=lzma", "compress": "gzip"}[compression], compression)
	return wayOut{"unpack it", tool + " -dc < FILE > unpacked.img"}
}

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
			words[i] = shell.Quote(options)
		}
	}
	return w.action + " with: " + first + strings.Join(words, " ")
}

// foreignFormat is a disk's format that must not pass for raw, and that ovc does not read.
type foreignFormat struct {
	name, magic string
	wayOut      wayOut
}

var foreignFormats = []foreignFormat{
	{"qcow version 1", qcow2.Magic + "\x00\x00\x00\x01", convertWith("qcow")},
	{"QED", "QED\x00", convertWith("qed")},
	{"Parallels", "WithoutFreeSpace", convertWith("parallels")},
	{"Parallels", "WithouFreSpacExt", convertWith("parallels")},
	{"Bochs", "Bochs Virtual HD Image", convertWith("bochs")},
	{"cloop", "#!/bin/sh\n#V2.0 Format\n", convertWith("cloop")},
	{"Android sparse", "\x3a\xff\x26\xed", wayOut{"convert it", "simg2img FILE converted.img"}},
	{"EWF", "EVF\x09\x0d\x0a\xff\x00", wayOut{"convert it", "ewfexport -u -f raw -t converted FILE"}},
	{"Proxmox VMA", "VMA\x00\x00\x00\x00\x01", wayOut{"extract the disk", "vma extract FILE extracted"}},
}

var extractors = map[string]string{
	packed.Tar: "tar -xvf FILE", packed.Zip: "unzip FILE", packed.SevenZip: "7z x FILE", packed.RAR: "unrar x FILE",
}

// foreign returns the format that the start of a file shows, or nil.
func (e ends) foreign() *foreignFormat {
	for _, f := range foreignFormats {
		if e.has(0, f.magic) {
			return &f
		}
	}
	return nil
}

func refuse(file *rawFile, name string, w wayOut) error {
	return fmt.Errorf("%s is in %s format, which ovc does not read; %s %s", file.path, name, w.on(file), file.rawHint())
}

// refuseCompressed fails for a file that is still compressed after unpack.
func refuseCompressed(file *rawFile, e ends) error {
	switch name := packed.Compression(e.head); {
	case name == "" || e.container() != "": // The first sectors of a container can hold anything.
		return nil
	case file.compression != "":
		return refuse(file, name+" inside "+file.compression, unpackWith(name))
	default:
		return refuse(file, name, unpackWith(name))
	}
}

func refuseArchive(file *rawFile, e ends) error {
	if name := packed.Archive(e.head); name != "" && e.container() == "" {
		return refuse(file, name, wayOut{"extract the image", extractors[name]})
	}
	return nil
}

// refuseForeign fails for a disk that shows itself to be neither raw nor readable.
func refuseForeign(file *rawFile, e ends) error {
	if f := e.foreign(); f != nil {
		return refuse(file, f.name, f.wayOut)
	}
	switch err := cmp.Or(refuseArchive(file, e), refuseCompressed(file, e)); {
	case err != nil:
		return err
	case e.container() == "" && bytes.HasPrefix(e.lastSector, []byte("koly\x00\x00\x00\x04")):
		return refuse(file, "DMG", convertWith("dmg"))
	case e.has(0, "<?xml"):
		return fmt.Errorf("%s is XML, which may describe a VM but is no disk; name the disk that it lists %s", file.path, file.rawHint())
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
		return fmt.Errorf("%w %s", err, file.rawHint())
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
	return shell.Quote(path)
}
