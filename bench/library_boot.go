package main

import (
	"context"
	"errors"
	"log"
	"path/filepath"
	"sync"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/vm"
	"ovc.example/ovc/synth/nbd"
)

// recorded is an image that notes what is read from it.
type recorded struct {
	image.Image
	mutex sync.Mutex
	reads []image.Range
}

func (r *recorded) ReadAt(p []byte, off int64) (int, error) {
	r.mutex.Lock()
	r.reads = append(r.reads, image.Range{Start: off, End: off + int64(len(p))})
	r.mutex.Unlock()
	return r.Image.ReadAt(p, off)
}

// whileServing serves exports from this process for as long as use runs.
func (l *lab) whileServing(ctx context.Context, exports []nbd.Export, use func(socket string) error) error {
	return l.inTempDir(func(dir string) error {
		socket := filepath.Join(dir, "nbd")
		listener, err := nbd.Listen("unix", socket, nbd.Options{})
		if err != nil {
			return err
		}
		ctx, stop := context.WithCancel(ctx)
		served := make(chan error, 1)
		go func() { served <- nbd.Serve(ctx, listener, exports, nbd.Options{}) }()
		err = use(socket)
		stop()
		return errors.Join(err, <-served)
	})
}

func exportURI(socket, name string) string { return "nbd+unix:///" + name + "?socket=" + socket }

// bootReads returns what QEMU reads from a disk, as the backing file of a qcow2
// image, until the guest has booted and run the member's command.
func (l *lab) bootReads(ctx context.Context, m member, disk string) ([]image.Range, error) {
	return remembered(l, disk, "boot-reads", false, func() ([]image.Range, error) {
		log.Printf("recording a boot of %s", m.name)
		file, err := image.Open(ctx, disk, image.Options{})
		if err != nil {
			return nil, err
		}
		defer file.Close()
		recorder := &recorded{Image: file}
		err = l.whileServing(ctx, []nbd.Export{{Image: recorder}}, func(socket string) error {
			config := l.vmConfig()
			config.NoDisk, config.Drives = true, nil
			config.QEMUArgs = []string{"-drive", "file=" + exportURI(socket, "") + ",format=raw,if=virtio,snapshot=on"}
			guest, err := vm.Boot(ctx, config, filepath.Dir(socket))
			if err != nil {
				return err
			}
			defer guest.Close()
			_, err = guest.Run(ctx, "systemctl is-system-running --wait; "+m.use)
			return err
		})
		return recorder.reads, err
	})
}
