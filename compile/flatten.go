package compile

import (
	"context"
	"slices"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/atomicfile"
	"ovc.example/ovc/internal/chain"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/lineage"
	"ovc.example/ovc/internal/plan"
	"ovc.example/ovc/remote"
	"ovc.example/ovc/synth"
)

// FlattenOptions say how a chain is folded.
type FlattenOptions struct {
	// Options give the base of the oldest overlay. Their Location is not used.
	synth.Options
	// Profiles, Best and NoNotes are as in Options. Without Profiles, what the
	// chain's overlays put first stays first.
	Profiles      []string
	Best, NoNotes bool
}

// Flatten writes out, an overlay with no parent that makes the same images as the one
// at a path or URL. Its base is that of the oldest ancestor, if that has one.
func Flatten(ctx context.Context, location, out string, opts FlattenOptions) (*Summary, error) {
	c := chain.New(ctx, chain.Options(opts.Options))
	defer c.Close()
	if err := c.Push(location, opts.Digest, nil); err != nil {
		return nil, err
	}
	links := c.Links() // A base that is given as an overlay stays the base.
	if err := c.OpenBases(); err != nil {
		return nil, err
	}
	policy := atomicfile.Policy{Force: opts.Force}
	policy.Protect(append(c.Paths(), opts.Profiles...)...)
	outputs, err := atomicfile.One(out, policy)
	if err != nil {
		return nil, err
	}
	defer outputs.Discard()
	if err := checkChain(ctx, c, outputs.Folder()); err != nil {
		return nil, err
	}

	in := &inputs{hot: hotTouches(links)}
	name, unused := remote.Redact(location), slices.Clone(links[len(links)-1].Index.Bases)
	for number, content := range c.TopImages() {
		img := c.Top().Images[number]
		launch := plan.Input{Role: img.Role, Name: img.Name, Path: name, Content: content, Base: format.NoBase}
		if i := slices.IndexFunc(unused, func(base format.Identity) bool { return base.Role == img.Role }); i >= 0 {
			launch.Base = len(in.job.Bases)
			in.job.Bases = append(in.job.Bases, plan.Input{Role: img.Role, Name: unused[i].Name, Path: unused[i].Name, Content: c.Image(unused[i].Digest)})
			unused = slices.Delete(unused, i, i+1)
		}
		in.job.Launch = append(in.job.Launch, launch)
	}
	summary := &Summary{Output: out, Base: remote.Redact(opts.Base), BaseChoice: "given"}
	if len(in.job.Bases) == 0 {
		summary.Base, summary.BaseChoice = "", "none"
	}
	return in.publish(ctx, outputs, summary, Options{
		Exact: true, Profiles: opts.Profiles, Best: opts.Best, NoNotes: opts.NoNotes, Threads: opts.Threads, Progress: opts.Progress,
	})
}

// hotTouches returns the places, in the newest overlay's images, of what profiles put first in any.
func hotTouches(links []lineage.Link) (touches []plan.Touch) {
	images := links[0].Index.Images
	for _, link := range links {
		index := link.Index
		if index.Hot == 0 {
			continue
		}
		for home := range format.PlacesOf(index.Images, format.Stored).Within(0, index.Segments[index.Hot-1].End()) {
			number := slices.IndexFunc(images, func(img format.Image) bool { return img.Name == index.Images[home.Image].Name })
			if number >= 0 && home.At+home.Len <= images[number].Size {
				touches = append(touches, plan.Touch{Image: number, Range: image.Range{Start: home.At, End: home.At + home.Len}})
			}
		}
	}
	return touches
}
