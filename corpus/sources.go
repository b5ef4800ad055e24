package corpus

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"unicode/utf8"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/stem"
)

// maxNameLength is NBD's limit for the name of an export.
const maxNameLength = 4096

// sourceFile is a Source that is one image, with an absolute path.
type sourceFile struct {
	Source
	defaultName string
	found       bool // in a folder, and not named
}

// expand replaces folders by the images in them, and makes sure that all can be
// opened, as far as that shows without unpacking any.
func (l *Library) expand(ctx context.Context, sources []Source) (files []sourceFile, err error) {
	for _, source := range sources {
		if source.Path, err = filepath.Abs(source.Path); err != nil {
			return nil, err
		}
		if info, err := os.Stat(source.Path); err != nil || !info.IsDir() {
			file := sourceFile{Source: source, defaultName: filepath.Base(source.Path)}
			if _, err := file.check(); err != nil {
				return nil, err
			}
			files = append(files, file)
			continue
		}
		found, err := l.search(ctx, source)
		if err != nil {
			return nil, err
		}
		files = append(files, found...)
	}
	return files, nil
}

// check returns the files that are mere parts of the image: the extents of a VMDK.
func (f sourceFile) check() (parts []string, err error) {
	if name := cmp.Or(f.Name, f.defaultName); len(name) > maxNameLength || !utf8.ValidString(name) || strings.ContainsRune(name, 0) {
		return nil, fmt.Errorf("%s: a name is UTF-8 text of at most %d bytes; give one with --name", f.Path, maxNameLength)
	}
	ended, end := context.WithCancel(context.Background())
	end()
	file, err := image.Open(ended, f.Path, f.Options)
	if errors.Is(err, context.Canceled) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	if file.Format() == "vmdk" {
		parts = file.Paths()[1:]
	}
	return parts, file.Close()
}

// search finds the images in a folder and below it. It follows links to files, and not to folders.
func (l *Library) search(ctx context.Context, folder Source) (files []sourceFile, err error) {
	root := folder.Path + string(filepath.Separator) // The folder itself may be a link.
	parts, refused := map[string]bool{}, map[string]error{}
	err = filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		ignored := path != root && (strings.HasPrefix(entry.Name(), ".") || slices.Contains([]string{catalogFile, lockFile, hashFolder}, entry.Name()))
		switch {
		case ctx.Err() != nil || err != nil && path == root:
			return errors.Join(ctx.Err(), err)
		case err != nil:
			l.warn("passing over", err.Error())
		case ignored && entry.IsDir():
			return filepath.SkipDir
		case ignored || entry.IsDir():
		case !looksLikeImage(path):
			l.warn("passing over", path+", which does not look like an image; name it to add it")
		default:
			name, err := filepath.Rel(folder.Path, path)
			if err != nil {
				return err
			}
			file := sourceFile{Source{Path: path, Options: folder.Options}, filepath.ToSlash(filepath.Join(folder.Name, name)), true}
			var extents []string
			extents, refused[path] = file.check()
			for _, extent := range extents {
				parts[extent] = true
			}
			files = append(files, file)
		}
		return nil
	})
	files = slices.DeleteFunc(files, func(file sourceFile) bool {
		if resolved, _ := filepath.EvalSymlinks(file.Path); parts[resolved] {
			return true
		}
		if refused[file.Path] != nil {
			l.warn("passing over", refused[file.Path].Error())
		}
		return refused[file.Path] != nil
	})
	if err == nil && len(files) == 0 {
		err = fmt.Errorf("the folder %s holds no image", folder.Path)
	}
	return files, err
}

// looksLikeImage goes by the extension before any compression's, or else by a size that a disk could have.
func looksLikeImage(path string) bool {
	info, err := os.Stat(path)
	if err != nil || !info.Mode().IsRegular() {
		return false
	}
	extensions := strings.ToLower(strings.TrimPrefix(filepath.Base(path), stem.Of(path)))
	switch first, _, _ := strings.Cut(strings.TrimPrefix(extensions, "."), "."); first {
	case "img", "raw", "qcow2", "vmdk", "vhd", "vhdx", "vdi", "iso", "mem":
		return true
	case "ovc", "tar":
		return false
	}
	return info.Size() >= 1<<20 && info.Size()%512 == 0
}
