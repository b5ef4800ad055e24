package compile

import (
	"context"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"ovc.example/ovc/analyze"
	"ovc.example/ovc/internal/atomicfile"
	"ovc.example/ovc/internal/chain"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/instance"
	"ovc.example/ovc/internal/lineage"
	"ovc.example/ovc/internal/pipeline"
	"ovc.example/ovc/internal/plan"
	"ovc.example/ovc/remote"
	"ovc.example/ovc/synth"
)

// CommitOptions say how an instance is saved.
type CommitOptions struct {
	// Options give the base. Their Parents may name the instance's overlay, if it has
	// moved, and their Location is not used. With the CacheDir under which the
	// instance was served, a commit takes time that follows the writes; otherwise
	// it first reads the base.
	synth.Options
	// Attachments are files to carry, such as new device state. Each takes the place
	// of the parent's attachment of its name, if there is one.
	Attachments []string
	// Best compresses harder and more slowly.
	Best bool
}

// Commit writes out, a snapshot: an overlay of what was written to the instance
// in dir, whose parent is the instance's overlay. An instance that is being served
// is saved as it is at one moment. The instance does not change.
func Commit(ctx context.Context, dir, out string, opts CommitOptions) (*Summary, error) {
	c := chain.New(ctx, chain.Options(opts.Options))
	defer c.Close()
	location, err := c.PushOverlayOf(dir, nil)
	if err != nil {
		return nil, err
	}
	if err := c.CheckRoom(); err != nil {
		return nil, err
	}
	if err := c.OpenBases(); err != nil {
		return nil, err
	}
	policy := atomicfile.Policy{Force: opts.Force}
	policy.Protect(slices.Concat(c.Paths(), opts.Attachments, filesIn(dir))...)
	outputs, err := atomicfile.One(out, policy)
	if err != nil {
		return nil, err
	}
	defer outputs.Discard()
	still, err := instance.Still(ctx, dir, outputs.Folder())
	if err != nil {
		return nil, err
	}
	defer still.Close()
	if err := still.Fit(c.Top()); err != nil {
		return nil, err
	}
	if err := c.Trust(outputs.Folder()); err != nil {
		return nil, err
	}

	in := &inputs{stats: map[string]fs.FileInfo{}}
	defer in.close()
	in.job.Threads, in.job.Progress = pipeline.Threads(opts.Threads), opts.Progress
	if err := in.addWrites(ctx, c, still, opts.Attachments); err != nil {
		return nil, err
	}
	p, err := analyze.Run(ctx, &in.job)
	if err != nil {
		return nil, in.unlessChanged(ctx, err)
	}
	p.Parent = &format.Parent{Digest: c.Top().Digest, Location: lineage.Record(out, location)}
	summary := &Summary{Output: out, Base: remote.Redact(location), BaseChoice: "parent", Findings: []Finding{}, Warnings: staleState(p.Images)}
	snapshot := output{files: outputs, below: c, summary: summary, settings: plan.Settings{Best: opts.Best, Threads: in.job.Threads, Progress: opts.Progress}}
	views, err := snapshot.write(ctx, p, contents(in.job.Launch))
	if err == nil {
		err = ownFault(snapshot.checkDigests(ctx, views))
	}
	if err := in.unlessChanged(ctx, err); err != nil {
		return nil, err
	}
	return summary, outputs.Publish()
}

func filesIn(dir string) (paths []string) {
	entries, _ := os.ReadDir(dir) // Opening the instance reports what is wrong with it.
	for _, entry := range entries {
		paths = append(paths, filepath.Join(dir, entry.Name()))
	}
	return paths
}

// staleState warns of memory that has moved on from the device state beside it.
func staleState(images []format.Image) (warnings []string) {
	changed := func(role format.Role) func(format.Image) bool {
		return func(img format.Image) bool { return img.Role == role && img.Map.Totals()[format.Unchanged] < img.Size }
	}
	state := slices.IndexFunc(images, func(img format.Image) bool { return img.Role == format.Attachment })
	if state < 0 || !slices.ContainsFunc(images, changed(format.Memory)) || slices.ContainsFunc(images, changed(format.Attachment)) {
		return nil
	}
	return []string{fmt.Sprintf("the memory has changed and %s has not; if that is the guest's device state, the snapshot cannot be resumed: "+
		"pause the guest, save its state anew, and give that file with --attach", images[state].Name)}
}
