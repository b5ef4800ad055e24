package watched

import "golang.org/x/sys/unix"

// Arm tries to make every write from now on change a stamp, and reports whether it did.
//
// A write through a shared mapping changes the stamp only if it finds its page
// clean, and only on some filesystems. So dirty pages are written out first.
func (img *Image) Arm() bool {
	for _, handle := range img.handles {
		var stat unix.Statfs_t
		if unix.Fstatfs(int(handle.Fd()), &stat) != nil {
			return false
		}
		if kind := uint32(stat.Type); kind != unix.EXT4_SUPER_MAGIC && kind != unix.XFS_SUPER_MAGIC && kind != unix.BTRFS_SUPER_MAGIC {
			return false
		}
		if unix.SyncFileRange(int(handle.Fd()), 0, 0, unix.SYNC_FILE_RANGE_WRITE_AND_WAIT) != nil {
			return false
		}
	}
	return true
}
