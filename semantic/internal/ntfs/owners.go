package ntfs

import (
	"context"

	"ovc.example/ovc/semantic/internal/volume"
)

// systemFiles names the metadata, by record number. The root folder has no entry.
var systemFiles = [...]string{
	0: "[$MFT]", 1: "[$MFTMirr]", 2: "[$LogFile]", 3: "[$Volume]", 4: "[$AttrDef]",
	6: "[$Bitmap]", 7: "[$Boot]", 8: "[$BadClus]", 9: "[$Secure]", 10: "[$UpCase]",
}

// owners reads the table twice, since a file's name may come before its
// clusters. Bad records are passed over.
func (f *filesystem) owners(ctx context.Context, found *volume.Collector) {
	var runs []run
	_ = f.eachRecord(ctx, func(r *record) error {
		file := r.file()
		if r.has(recordFolder) {
			found.AddFolder(file)
		}
		runs = runs[:0]
		for _, a := range r.attributes {
			runs, _ = f.appendRuns(runs, a)
		}
		for _, used := range runs {
			if file < int64(len(systemFiles)) && file != rootRecord {
				found.AddNamed(systemFiles[file], used.Range, used.offset)
			} else {
				found.AddFile(file, used.Range, used.offset)
			}
		}
		return nil
	})
	_ = f.eachRecord(ctx, func(r *record) error {
		for _, a := range r.attributes {
			if parent, name, ok := a.fileName(); ok {
				found.Link(r.file(), parent, func() string { return volume.UTF16(name) })
			}
		}
		return nil
	})
}
