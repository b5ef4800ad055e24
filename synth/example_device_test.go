package synth_test

import (
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"ovc.example/ovc/synth"
)

func ExampleOpen() {
	dir := folderWithOverlay()
	defer func() { check(os.RemoveAll(dir)) }()
	opts := synth.DeviceOptions{Instance: filepath.Join(dir, "instance")}
	opts.Base = filepath.Join(dir, "base.img")

	// The location may as well be a URL.
	device, err := synth.Open(context.Background(), filepath.Join(dir, "launch.ovc"), opts)
	check(err)
	disk := device.Images()[0]
	_, err = disk.WriteAt([]byte("THE"), 0)
	check(err)
	content, err := io.ReadAll(io.NewSectionReader(disk, 0, disk.Size()))
	check(err)
	check(device.Close())

	fmt.Printf("%s: %s\n", disk.Name(), content)
	// Output: launch.img: THE base, and an application
}
