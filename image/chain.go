package image

import (
	"context"
	"fmt"
	"os"
	"slices"

	"ovc.example/ovc/image/internal/layer"
	"ovc.example/ovc/image/internal/qcow2"
	"ovc.example/ovc/image/internal/vdi"
	"ovc.example/ovc/image/internal/vhd"
	"ovc.example/ovc/image/internal/vhdx"
	"ovc.example/ovc/image/internal/vmdk"
)

// maxBackingFiles bounds the depth of a chain.
const maxBackingFiles = 128

const rebaseHint = "name the right one with qemu-img rebase -u"

// chainOpener opens a container and the files that it leads to, and adds them
// to the File that will close them.
type chainOpener struct {
	owner  *File
	opts   Options
	caches *layer.Caches
	qcow2  qcow2.Chain
	depth  int
	parts  map[*rawFile]*layer.File // extents and data files
}

// open returns the disk in file, which was reached by the path spelled, and its format.
func (o *chainOpener) open(ctx context.Context, file *rawFile, spelled, stated string) (disk layer.Layer, format string, err error) {
	container, err := identify(ctx, file, stated, o.opts.Progress)
	if err != nil {
		return nil, "", err
	}
	disk = &rawLayer{rawFile: file}
	checked := o.caches.File(disk, file.path, formatNames[container])
	var img *qcow2.Image
	switch container {
	case formatQcow2:
		img, err = o.qcow2.Open(checked)
		disk = img
	case formatVMDK:
		disk, err = vmdk.Open(checked, func(name string) (*layer.File, error) {
			return o.openPart(file, spelled, roleExtent, name, container)
		})
	case formatVHD:
		disk, err = vhd.Open(checked)
	case formatVHDX:
		disk, err = vhdx.Open(checked)
	case formatVDI:
		disk, err = vdi.Open(checked)
	}
	if err != nil {
		return nil, "", withWayOut(err, file, container, stated == "")
	}
	if img != nil {
		err = o.complete(ctx, img, file, spelled)
	}
	return disk, fullFormat(file, container), err
}

// complete gives a qcow2 image the data file and the backing file that it names.
func (o *chainOpener) complete(ctx context.Context, img *qcow2.Image, file *rawFile, spelled string) error {
	if name := img.DataFile(); name != "" {
		data, err := o.openPart(file, spelled, roleData, name, formatQcow2)
		if err != nil {
			return err
		}
		img.SetDataFile(data)
	}
	name, recorded := img.Backing()
	if name == "" {
		return nil
	}
	backingFile, name, err := o.openBacking(spelled, name)
	if err != nil {
		return fmt.Errorf("%s: %w", file.path, err)
	}
	switch {
	case recorded == "file" || recorded == "host_device": // QEMU's drivers for bytes as they are
		recorded = formatRaw
	case recorded != "" && !slices.Contains(Formats(), recorded):
		return fmt.Errorf("%s: its backing file %s has the format %q, which ovc does not read; %s",
			file.path, backingFile.path, recorded, convertWith(formatQcow2).on(o.owner.files[0]))
	}
	backing, format, err := o.open(ctx, backingFile, name, recorded)
	if err != nil {
		return err
	}
	if file == o.owner.files[0] {
		o.owner.backing, o.owner.backingFormat = backingFile.path, format
	}
	img.SetBacking(backing)
	return nil
}

func (o *chainOpener) openBacking(spelled, name string) (*rawFile, string, error) {
	if o.depth++; o.depth > maxBackingFiles {
		return nil, "", fmt.Errorf("the chain has more than %d backing files; %s",
			maxBackingFiles, convertWith(formatQcow2).on(o.owner.files[0]))
	}
	file, name, err := o.openNamed(spelled, roleBacking, name)
	if err != nil {
		return nil, "", err
	}
	seen := o.earlier(file)
	o.owner.files = append(o.owner.files, file)
	if seen != nil {
		return nil, "", fmt.Errorf("its backing file %s makes the chain a loop; %s", file.path, rebaseHint)
	}
	return file, name, nil
}

// openPart opens a file that holds some of the container's data, and is read as it is.
func (o *chainOpener) openPart(whole *rawFile, spelled, role, name, container string) (*layer.File, error) {
	file, _, err := o.openNamed(spelled, role, name)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", whole.path, err)
	}
	if seen := o.earlier(file); seen != nil {
		if err := file.file.Close(); err != nil || o.parts[seen] != nil {
			return o.parts[seen], err
		}
		return nil, fmt.Errorf("%s: its %s %s is the image itself, or one that it backs", whole.path, role, file.path)
	}
	o.owner.files = append(o.owner.files, file)
	if o.parts == nil {
		o.parts = map[*rawFile]*layer.File{}
	}
	o.parts[file] = o.caches.File(&rawLayer{rawFile: file}, file.path, formatNames[container])
	return o.parts[file], nil
}

// earlier returns the open file that is the same as file, or nil.
func (o *chainOpener) earlier(file *rawFile) *rawFile {
	for _, seen := range o.owner.files {
		if os.SameFile(seen.info, file.info) {
			return seen
		}
	}
	return nil
}
