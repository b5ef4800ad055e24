package compile

import (
	"context"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/chain"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/instance"
	"ovc.example/ovc/internal/lineage"
	"ovc.example/ovc/internal/plan"
)

// addWrites makes the job of a commit. The parent's images are its first bases,
// and after them comes all else in the chain that a chunk might be found in.
func (in *inputs) addWrites(ctx context.Context, c *chain.Chain, still *instance.Instance, attachments []string) error {
	writes, numbers := &plan.Writes{}, map[format.Digest]int{}
	addBase := func(id format.Identity, content image.Image) {
		numbers[id.Digest] = len(in.job.Bases)
		writes.Identities = append(writes.Identities, id)
		in.job.Bases = append(in.job.Bases, plan.Input{Role: id.Role, Name: id.Name, Path: id.Name, Content: content})
	}
	in.job.Writes = writes
	parentImages := c.TopImages()
	for number, img := range c.Top().Images {
		layer := still.Layers[number]
		addBase(img.Identity, parentImages[number])
		in.job.Launch = append(in.job.Launch, plan.Input{Role: img.Role, Name: img.Name, Path: img.Name, Content: layer.Over(parentImages[number]), Base: number})
		writes.Changes = append(writes.Changes, layer.Changes())
	}
	for _, path := range attachments {
		if err := in.attach(ctx, path); err != nil {
			return err
		}
	}
	for _, id := range referable(c.Links()) {
		if _, known := numbers[id.Digest]; !known && len(in.job.Bases) < format.MaxImages {
			addBase(id, c.Image(id.Digest))
		}
	}

	reach := c.Reach(writes.Bytes())
	writes.Compare = func(launch int, start, end int64) (bool, bool) {
		return reach.Compare(parentImages[launch], start, end)
	}
	writes.Chunks = func(ctx context.Context, wanted func(uint64) bool, visit func(int, int64, uint64)) error {
		return reach.Chunks(ctx, wanted, func(digest format.Digest, off int64, hash uint64) {
			if number, known := numbers[digest]; known {
				visit(number, off, hash)
			}
		})
	}
	return nil
}

// referable lists the images that every reader of a snapshot has, whether it gets
// the base as images or as an overlay: those of the snapshots below it, and those
// and the bases of the first overlay that is none.
func referable(links []lineage.Link) (images []format.Identity) {
	for _, link := range links {
		for _, img := range link.Index.Images {
			images = append(images, img.Identity)
		}
		if !link.Index.Snapshot() {
			return slices.Concat(link.Index.Bases, images)
		}
	}
	return images
}

// attach adds a file to a commit, or puts it in the place of the attachment of its name.
func (in *inputs) attach(ctx context.Context, path string) error {
	file, err := in.open(ctx, path, image.Options{Format: "raw"})
	if err != nil {
		return err
	}
	input := plan.Input{Role: format.Attachment, Name: portable(filepath.Base(path)), Path: path, Content: file, Base: format.NoBase}
	whole := []instance.Change{{End: file.Size()}}
	number := slices.IndexFunc(in.job.Launch, func(old plan.Input) bool { return strings.EqualFold(old.Name, input.Name) })
	switch {
	case number < 0 && len(in.job.Launch) == format.MaxImages:
		return fmt.Errorf("an overlay holds at most %d images", format.MaxImages)
	case number < 0:
		in.job.Launch, in.job.Writes.Changes = append(in.job.Launch, input), append(in.job.Writes.Changes, whole)
	case in.job.Launch[number].Role != format.Attachment || slices.ContainsFunc(in.files[:len(in.files)-1], func(other *image.File) bool {
		return strings.EqualFold(portable(filepath.Base(other.Paths()[0])), input.Name)
	}):
		return fmt.Errorf("%s has the name of the VM's disk or memory, or of another attached file; rename it", path)
	default:
		input.Name, input.Base = in.job.Launch[number].Name, number
		in.job.Launch[number], in.job.Writes.Changes[number] = input, whole
	}
	return nil
}
