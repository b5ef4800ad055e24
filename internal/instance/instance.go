// Package instance keeps a VM's writes apart from its overlay and its base.
// docs/format.md gives the bytes of an instance's folder.
package instance

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"sync"
	"sync/atomic"

	"ovc.example/ovc/internal/atomicfile"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/lockfile"
)

const (
	lockName    = "lock"
	journalName = "journal"
	newJournal  = "journal.new"
	socketName  = "socket"
)

// Instance is the writes to all images of one overlay.
type Instance struct {
	// Layers are in the order of the overlay's images.
	Layers []*Layer

	name    string   // for errors
	release []func() // in the order of acquisition
	journal *journal // nil if the instance is temporary or still
	owner   header
	mounted atomic.Pointer[[]string]

	// changing is held for reading through each change, so that a moment can be put between changes.
	changing sync.RWMutex
	moments  []*moment

	mu      sync.RWMutex
	pending []record // changes that the journal lacks

	flushing sync.Mutex
	lost     error // a failed sync, after which the kernel may have dropped writes
}

// Temporary returns an instance that is gone when it is closed, and until then
// takes space in dir.
func Temporary(dir string, index *format.Index) (*Instance, error) {
	return newInstance("a scratch file in "+dir, index).inScratchFiles(dir)
}

func (in *Instance) inScratchFiles(dir string) (*Instance, error) {
	for _, l := range in.Layers {
		scratch, err := atomicfile.Scratch(dir)
		if err != nil {
			in.free()
			return nil, err
		}
		in.release, l.data = append(in.release, scratch.Discard), scratch.File
	}
	return in, nil
}

// Open opens and locks the instance in dir, which must belong to the overlay of
// index. If dir is empty or missing it makes one, which remembers location.
func Open(dir string, index *format.Index, location string) (*Instance, error) {
	in := newInstance("the instance "+dir, index)
	if err := in.open(dir, header{overlay: index.Digest, location: location}); err != nil {
		in.free()
		return nil, fmt.Errorf("%s: %w", in.name, err)
	}
	return in, nil
}

func newInstance(name string, index *format.Index) *Instance {
	in := &Instance{name: name}
	for number, img := range index.Images {
		in.Layers = append(in.Layers, &Layer{instance: in, number: number, size: img.Size})
	}
	return in
}

func (in *Instance) open(dir string, want header) error {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	// A mount may come to hide the path.
	root, err := os.OpenRoot(dir)
	if err != nil {
		return err
	}
	in.release = append(in.release, func() { _ = root.Close() })
	if err := checkFolder(root); err != nil {
		return err
	}
	lock, err := in.openFile(root, lockName, os.O_RDWR|os.O_CREATE)
	if err != nil {
		return err
	}
	if taken, err := lockfile.Take(lock, false); !taken {
		return cmp.Or(err, errBusy)
	}
	in.journal = &journal{root: root, header: want}
	in.release = append(in.release, in.journal.close)
	if err := in.journal.open(in.replay); err != nil {
		return err
	}
	for _, l := range in.Layers {
		if l.data, err = in.openFile(root, l.fileName(), os.O_RDWR|os.O_CREATE); err != nil {
			return err
		}
		if err := l.checkData(); err != nil {
			return err
		}
		atomicfile.MakeSparse(l.data)
	}
	in.owner = in.journal.header
	in.listen(root, dir)
	return errors.Join(syncFolder(root.Open(".")), syncFolder(os.Open(dir+"/..")))
}

// checkFolder refuses a folder that has other uses.
func checkFolder(root *os.Root) error {
	if _, err := root.Stat(journalName); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	entries, err := fs.ReadDir(root.FS(), ".")
	for _, entry := range entries {
		if name := entry.Name(); name != lockName && name != newJournal && name != journalName && name != "lost+found" {
			return fmt.Errorf("the folder holds %q and no journal; name an empty or new folder", name)
		}
	}
	return err
}

func (in *Instance) openFile(root *os.Root, name string, flags int) (*os.File, error) {
	file, err := root.OpenFile(name, flags, 0o600)
	if err == nil {
		in.release = append(in.release, func() { _ = file.Close() }) // Flush has reported what matters.
	}
	return file, err
}

func (in *Instance) replay(r record) error {
	if r.image >= len(in.Layers) || r.Start < 0 || r.Start >= r.End || r.End > in.Layers[r.image].size {
		return errOutside
	}
	in.Layers[r.image].changes.set(r.Change)
	return nil
}

// Close flushes the instance and lets go of it.
func (in *Instance) Close() error {
	defer in.free()
	return in.Flush()
}

func (in *Instance) free() {
	for i := len(in.release) - 1; i >= 0; i-- {
		in.release[i]()
	}
	in.release = nil
}

// damaged returns an error that an instance's own bytes cause.
func damaged(what string) error {
	return format.Mismatch("it is damaged: " + what + "; restore it from a copy, or start afresh in another folder")
}

var errBusy = errors.New("another process is using it; stop that one, or name another folder")
