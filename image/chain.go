package image

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"unicode"

	"ovc.example/ovc/image/internal/qcow2"
)

// maxBackingFiles bounds the depth of a chain.
const maxBackingFiles = 128

// chainOpener opens an image's backing files, and adds them to the File that
// will close them.
type chainOpener struct {
	owner        *File
	allowOutside bool
	budgets      *qcow2.Chain
}

// decode returns the content of file. Relative backing names start from the
// folder of spelled, the path by which file was reached: like QEMU, it does not
// follow a symbolic link to the image first.
func (o *chainOpener) decode(file *rawFile, spelled, format string) (qcow2.Layer, error) {
	if format == formatRaw {
		return &rawLayer{rawFile: file}, nil
	}
	img, err := o.budgets.Open(file.path, &rawLayer{rawFile: file})
	if err != nil {
		return nil, withWayOut(err, file.path)
	}
	name, recorded := img.Backing()
	if name == "" {
		return img, nil
	}
	if strings.ContainsFunc(name, unicode.IsControl) {
		return nil, fmt.Errorf("%s: its backing file has the unusable name %q; %s", file.path, name, rebaseHint)
	}
	if !filepath.IsAbs(name) {
		// Join would cancel ".." against a folder that may be a link.
		folder, _ := filepath.Split(spelled)
		name = folder + name
	}
	backingFile, err := o.openBacking(name)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", file.path, err)
	}
	if format, err = backingFormat(backingFile, recorded); err != nil {
		return nil, fmt.Errorf("%s: its backing file %w", file.path, err)
	}
	if file == o.owner.files[0] {
		o.owner.backingFormat = format
	}
	backing, err := o.decode(backingFile, name, format)
	if err != nil {
		return nil, err
	}
	img.SetBacking(backing)
	return img, nil
}

const rebaseHint = "name the right one with qemu-img rebase -u"

func (o *chainOpener) openBacking(name string) (*rawFile, error) {
	earlier := o.owner.files
	if len(earlier) > maxBackingFiles {
		return nil, fmt.Errorf("the chain has more than %d backing files; %s",
			maxBackingFiles, convertHint(earlier[0].path, formatQcow2))
	}
	path, err := resolve(name)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("its backing file %s: %w; put it there, or %s", name, fs.ErrNotExist, rebaseHint)
	} else if err != nil {
		return nil, fmt.Errorf("its backing file %s: %w", name, err)
	}
	var file *rawFile
	if o.allowOutside {
		file, err = openRaw(path)
	} else {
		file, err = openBeside(earlier[0].path, path)
	}
	if err != nil {
		return nil, err
	}
	o.owner.files = append(o.owner.files, file)
	for _, seen := range earlier {
		if os.SameFile(seen.info, file.info) {
			return nil, fmt.Errorf("its backing file %s makes the chain a loop; %s", path, rebaseHint)
		}
	}
	return file, nil
}

// openBeside opens a resolved path only if it is in the folder of top, or below.
func openBeside(top, path string) (*rawFile, error) {
	const wayOut = "if you trust the image, pass --allow-outside-backing"
	folder, _ := filepath.Split(top)
	folder, err := resolve(folder + ".")
	if err != nil {
		return nil, err
	}
	relative, err := filepath.Rel(folder, path)
	if err != nil || !filepath.IsLocal(relative) {
		return nil, fmt.Errorf("its backing file %s is outside %s; %s", path, folder, wayOut)
	}
	// OpenInRoot holds even if a link is swapped in after the check above.
	file, err := openRawWith(path, func() (*os.File, error) { return os.OpenInRoot(folder, relative) })
	if err == nil && !file.info.Mode().IsRegular() {
		return nil, errors.Join(fmt.Errorf("its backing file %s is a device; %s", path, wayOut), file.file.Close())
	}
	return file, err
}

// resolve returns the absolute form of path with no symbolic link in it.
func resolve(path string) (string, error) {
	path, err := filepath.EvalSymlinks(path)
	if err != nil || filepath.IsAbs(path) {
		return path, err
	}
	// The working directory may itself be spelled through a link.
	cwd, err := os.Getwd()
	if err != nil {
		return "", err
	}
	if cwd, err = filepath.EvalSymlinks(cwd); err != nil {
		return "", err
	}
	return filepath.Join(cwd, path), nil
}

func backingFormat(file *rawFile, recorded string) (string, error) {
	switch recorded {
	case "", formatRaw, formatQcow2:
		return formatOf(file, recorded)
	case "file", "host_device": // QEMU's drivers for bytes as they are
		return formatRaw, nil
	}
	return "", fmt.Errorf("%s has the format %q, which ovc does not read; make one raw image of the chain with qemu-img convert -O raw",
		file.path, recorded)
}

// withWayOut adds the command that makes a refused qcow2 file readable.
func withWayOut(err error, path string) error {
	refused, ok := errors.AsType[*qcow2.RefusedError](err)
	if !ok {
		return err
	}
	switch refused.Problem {
	case qcow2.Encrypted:
		options := "driver=qcow2,encrypt.key-secret=key,file.filename=" + strings.ReplaceAll(path, ",", ",,")
		return fmt.Errorf("%w; decrypt it with: qemu-img convert --object secret,id=key,file=PASSWORD_FILE -O raw --image-opts %s converted.img",
			err, shellQuote(options))
	case qcow2.MarkedCorrupt:
		return fmt.Errorf("%w; repair it with: qemu-img check -r all %s, or %s", err, shellWord(path), convertHint(path, formatQcow2))
	default:
		return fmt.Errorf("%w; %s", err, convertHint(path, formatQcow2))
	}
}
