package ntfs

import (
	"errors"

	"ovc.example/ovc/semantic/internal/signature"
	"ovc.example/ovc/semantic/internal/volume"
)

const (
	volumeDirty    = 0x0001
	volumeChecking = 0x4000

	restartAreaSize = 16
	noClient        = 0xFFFF
	restartClean    = 0x2
	emptyLogProbe   = 8 << 10

	shadowHeaderAt  = 0x1E00
	shadowCatalogAt = 48
	shadowGUID      = "\x6b\x87\x08\x38\x76\xc1\x48\x4e\xb7\xae\x04\x04\x6e\x6c\xc7\x52"
)

var errLog = errors.New("its $LogFile shows that it was not shut down; shut Windows down fully, without Fast Startup")

// checkVolume reads the label and the dirty flag.
func (f *filesystem) checkVolume(report *volume.Report) error {
	r, err := f.record(volumeRecord)
	if err != nil {
		return err
	}
	report.Label = volume.UTF16(r.value(typeVolumeName))
	switch info := r.value(typeVolumeInfo); {
	case len(info) < 12:
		return badRecord(volumeRecord)
	case info.U16(10)&(volumeDirty|volumeChecking) != 0:
		return errors.New("it is marked dirty; run chkdsk")
	case info[8] > 3:
		return volume.Unsupported("it is of NTFS version %d.%d", info[8], info[9])
	}
	return nil
}

// restartPage is one of the two that start $LogFile.
type restartPage struct {
	size, sequence int64
	clean          bool
}

// checkLog fails unless $LogFile has nothing to redo.
func (f *filesystem) checkLog() error {
	log, err := f.open(logRecord, typeData)
	if err != nil {
		return err
	}
	head, err := volume.Bytes(log, 0, emptyLogProbe)
	if err != nil || volume.Filled(head, 0xFF) { // as mkntfs and ntfs-3g leave it
		return err
	}
	first, ok := readRestartPage(log, 0)
	if !ok {
		return errLog
	}
	second, ok := readRestartPage(log, first.size)
	if !ok || !first.clean && first.sequence >= second.sequence || !second.clean && second.sequence >= first.sequence {
		return errLog
	}
	return nil
}

func readRestartPage(log volume.Reader, at int64) (restartPage, bool) {
	head := make(volume.LE, strideSize)
	if log.Read(head, at) != nil || !volume.HasAt(head, 0, "RSTR") || !volume.PowerOfTwo(head.U32(16), strideSize, 64<<10) {
		return restartPage{}, false
	}
	page := make(volume.LE, head.U32(16))
	if log.Read(page, at) != nil || !undoFixups(page) || page.U16(24)+restartAreaSize > int64(len(page)) {
		return restartPage{}, false
	}
	// From Windows 8 on, the log is of version 2 until the volume is dismounted.
	area, major := page[page.U16(24):], page.U16(28)
	clean := major == 1 && (area.U16(12) == noClient || area.U16(14)&restartClean != 0)
	return restartPage{int64(len(page)), area.I64(0), clean}, true
}

// checkShadowCopies fails if the volume has a catalog of them. They copy a cluster
// only when it is overwritten, and so need clusters that $Bitmap calls free.
func (f *filesystem) checkShadowCopies() error {
	header := make(volume.LE, shadowCatalogAt+8)
	if err := f.dev.Read(header, shadowHeaderAt); err != nil {
		return err
	}
	if volume.HasAt(header, 0, shadowGUID) && header.I64(shadowCatalogAt) != 0 {
		return volume.Unsupported("its shadow copies (restore points) may need its free clusters; delete them with vssadmin")
	}
	return nil
}

// hibernated reports whether Windows may resume from the given hiberfil.sys.
func (f *filesystem) hibernated(file int64) bool {
	data, err := f.open(file, typeData)
	if err != nil {
		return true
	}
	head, err := volume.Bytes(data, 0, min(4, data.Size()))
	return err != nil || signature.HiberfilLive(head)
}
