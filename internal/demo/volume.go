package demo

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"path"
	"slices"

	"github.com/diskfs/go-diskfs/backend/file"
	"github.com/diskfs/go-diskfs/filesystem/ext4"
	"github.com/diskfs/go-diskfs/partition/gpt"
)

const (
	sectorSize  = 512
	diskSize    = 256 * mib
	volumeStart = 1 * mib
	volumeSize  = 254 * mib

	// freeSpace is an offset in the volume, past all that the files take up and
	// before the second block group.
	freeSpace = 96 * mib
)

// volume is the one filesystem of a disk.
type volume struct {
	disk *memoryDisk
	fs   *ext4.FileSystem
}

func newVolume() (*volume, error) {
	disk := newMemoryDisk()
	table := gpt.Table{
		LogicalSectorSize:  sectorSize,
		PhysicalSectorSize: sectorSize,
		ProtectiveMBR:      true,
		Partitions: []*gpt.Partition{
			{Index: 1, Start: volumeStart / sectorSize, Size: volumeSize, Type: gpt.LinuxFilesystem, Name: "root"},
		},
	}
	if err := table.Write(disk, diskSize); err != nil {
		return nil, err
	}
	fs, err := ext4.Create(file.New(disk, false), volumeSize, volumeStart, sectorSize, &ext4.Params{
		VolumeName:      "demo",
		SectorsPerBlock: blockSize / sectorSize,
		Features:        []ext4.FeatureOpt{ext4.WithFeatureReservedGDTBlocksForExpansion(false)},
	})
	return &volume{disk: disk, fs: fs}, err
}

// write creates files, or overwrites them in place.
func (v *volume) write(all files) error {
	for _, name := range slices.Sorted(maps.Keys(all)) {
		if err := v.writeFile(name, all[name]); err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
	}
	return nil
}

func (v *volume) writeFile(name string, content []byte) error {
	if err := v.fs.Mkdir(path.Dir(name)); err != nil {
		return err
	}
	f, err := v.fs.OpenFile(name, os.O_CREATE|os.O_RDWR)
	if err != nil {
		return err
	}
	_, err = f.Write(content)
	return errors.Join(err, f.Close())
}

// leaveDeleted leaves what a deleted file does: its content, in free blocks.
// It does not create and remove one, because Remove in go-diskfs frees the wrong
// inode and counts the blocks twice.
func (v *volume) leaveDeleted(content []byte) error {
	_, err := v.disk.WriteAt(content, volumeStart+freeSpace)
	return err
}
