package compile

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"unicode"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/chain"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/memfile"
	"ovc.example/ovc/internal/plan"
	"ovc.example/ovc/internal/progress"
	"ovc.example/ovc/internal/stem"
	"ovc.example/ovc/internal/wire"
)

// inputs are the open files of one compile. The first launch image is the disk.
type inputs struct {
	job                  plan.Job
	trimLog              image.Image
	basePath, baseChoice string
	libraryMemory        string
	parent               *parent      // nil unless the base is an overlay
	hot                  []plan.Touch // what to put first if no profile is given

	// layout is that of the memory's container, or nil, once it is known.
	layout      *memfile.Layout
	layoutKnown bool

	swapped, baseSwapped bool // a disk looks like memory, or memory like a disk
	warnings             []string

	progress progress.Func
	files    []*image.File
	stats    map[string]fs.FileInfo // of every file read, as it was when opened
}

func openInputs(ctx context.Context, opts Options) (_ *inputs, err error) {
	switch {
	case opts.Disk == "":
		return nil, errors.New("no disk to compile was named")
	case opts.BaseMemory != "" && opts.Memory == "":
		return nil, errors.New("a base memory was given without the launch VM's memory; add --memory or leave out --base-memory")
	case len(opts.Attachments) > format.MaxImages-2:
		return nil, fmt.Errorf("an overlay holds at most %d attachments", format.MaxImages-2)
	}
	in := &inputs{basePath: opts.Base, baseChoice: "given", progress: opts.Progress, stats: map[string]fs.FileInfo{}}
	defer func() {
		if err != nil {
			in.close()
		}
	}()
	disk, err := in.open(ctx, opts.Disk, image.Options{Format: opts.Format, AllowOutsideBacking: opts.AllowOutsideBacking})
	if err != nil {
		return nil, err
	}
	in.addLaunch(disk, outputName(disk), format.Disk)
	baseOptions := image.Options{Format: opts.BaseFormat, AllowOutsideBacking: opts.AllowOutsideBacking}
	if in.basePath == "" {
		in.basePath, in.baseChoice = disk.Backing(), "backing file"
		// The disk's whole chain has passed the check of backing paths.
		baseOptions = image.Options{Format: disk.BackingFormat(), AllowOutsideBacking: true}
	}
	switch {
	case in.basePath == "":
		err = in.addClosestDisk(ctx, opts)
	case opts.Base != "" && chain.NamesOverlay(opts.Base, baseOptions):
		err = in.addParent(ctx, opts)
	default:
		err = in.addBase(ctx, in.basePath, baseOptions)
	}
	if err != nil {
		return nil, err
	}
	if opts.Memory != "" {
		if err := in.addMemory(ctx, opts); err != nil {
			return nil, err
		}
	}
	for _, path := range opts.Attachments {
		file, err := in.open(ctx, path, image.Options{Format: "raw"})
		if err != nil {
			return nil, err
		}
		in.addLaunch(file, filepath.Base(path), format.Attachment)
	}
	if opts.TrimLog != "" {
		if in.trimLog, err = in.open(ctx, opts.TrimLog, image.Options{}); err != nil {
			return nil, err
		}
	}
	return in, nil
}

func (in *inputs) open(ctx context.Context, path string, opts image.Options) (*image.File, error) {
	opts.Progress = in.progress
	return in.keep(image.Open(ctx, path, opts))
}

// keep takes the result of opening a file, and watches the file until close.
func (in *inputs) keep(file *image.File, err error) (*image.File, error) {
	if err != nil {
		return nil, err
	}
	in.files = append(in.files, file)
	if file.Size() > wire.MaxSize {
		return nil, fmt.Errorf("%s is larger than the 1 PiB that an overlay's images and bases may have", file.Paths()[0])
	}
	for _, path := range file.Paths() {
		if in.stats[path], err = os.Stat(path); err != nil {
			return nil, err
		}
	}
	return file, nil
}

// outputName is the name under which a file's content comes back, raw.
func outputName(file *image.File) string {
	if file.Format() == "raw" {
		return filepath.Base(file.Paths()[0])
	}
	return stem.Of(file.Paths()[0]) + ".img"
}

func (in *inputs) addLaunch(file *image.File, name string, role format.Role) {
	in.job.Launch = append(in.job.Launch, plan.Input{Role: role, Name: in.unusedName(portable(name)), Path: file.Paths()[0], Content: file, Base: format.NoBase})
}

// addBase opens the base of the last launch image.
func (in *inputs) addBase(ctx context.Context, path string, opts image.Options) error {
	file, err := in.open(ctx, path, opts)
	if err == nil {
		in.setBase(file)
	}
	return err
}

func (in *inputs) setBase(file *image.File) {
	launch, path := &in.job.Launch[len(in.job.Launch)-1], file.Paths()[0]
	launch.Base = len(in.job.Bases)
	in.job.Bases = append(in.job.Bases, plan.Input{Role: launch.Role, Name: portable(filepath.Base(path)), Path: path, Content: file})
}

// portable turns a file name into one that the format allows, with room for a number.
func portable(name string) string {
	name = strings.ToValidUTF8(name[:min(len(name), format.MaxNameLength-8)], "_")
	return strings.Map(func(r rune) rune {
		if r == '\\' || unicode.IsControl(r) {
			return '_'
		}
		return r
	}, name)
}

// unusedName numbers a name that another image has, on filesystems that ignore case too.
func (in *inputs) unusedName(wanted string) string {
	extension := filepath.Ext(wanted)
	for name, n := wanted, 2; ; n++ {
		if !slices.ContainsFunc(in.job.Launch, func(other plan.Input) bool { return strings.EqualFold(other.Name, name) }) {
			return name
		}
		name = fmt.Sprintf("%s-%d%s", strings.TrimSuffix(wanted, extension), n, extension)
	}
}

func (in *inputs) paths() (paths []string) {
	for _, file := range in.files {
		paths = append(paths, file.Paths()...)
	}
	return paths
}

func (in *inputs) close() {
	for _, file := range in.files {
		_ = file.Close()
	}
	if in.parent != nil {
		in.parent.chain.Close()
	}
}

// unlessChanged returns err, which may be nil, unless an input's size or time has
// changed: that explains any other failure.
func (in *inputs) unlessChanged(ctx context.Context, err error) error {
	for _, path := range in.paths() {
		before := in.stats[path]
		now, statErr := os.Stat(path)
		if ctx.Err() == nil && statErr == nil && before.Mode().IsRegular() && (now.Size() != before.Size() || !now.ModTime().Equal(before.ModTime())) {
			return plan.Input{Path: path}.Changed()
		}
	}
	return err
}
