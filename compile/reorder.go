package compile

import (
	"context"
	"io"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/atomicfile"
	"ovc.example/ovc/internal/chain"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/lineage"
	"ovc.example/ovc/internal/match"
	"ovc.example/ovc/internal/notes"
	"ovc.example/ovc/internal/pipeline"
	"ovc.example/ovc/internal/plan"
	"ovc.example/ovc/internal/store"
	"ovc.example/ovc/remote"
	"ovc.example/ovc/synth"
)

// ReorderOptions say how an overlay is reordered.
type ReorderOptions struct {
	// Options give the overlay's base.
	synth.Options
	// Profiles are the paths of traces.
	Profiles []string
}

// Reorder reads an overlay and writes it again as out, with what the profiles touch
// put first. The new overlay produces the same images, and keeps the old one's codec and notes.
func Reorder(ctx context.Context, overlay io.Reader, out string, opts ReorderOptions) (*Summary, error) {
	traces, err := readTraces(opts.Profiles)
	if err != nil {
		return nil, err
	}
	index, err := format.Read(overlay, opts.Digest)
	if err != nil {
		return nil, err
	}
	below := chain.New(ctx, chain.Options(opts.Options))
	defer below.Close()
	if err := below.Under(index); err != nil {
		return nil, err
	}
	if err := below.OpenBases(); err != nil {
		return nil, err
	}
	policy := atomicfile.Policy{Force: opts.Force}
	policy.Protect(append(below.Paths(), opts.Profiles...)...)
	policy.ProtectOpen(overlay)
	outputs, err := atomicfile.One(out, policy)
	if err != nil {
		return nil, err
	}
	defer outputs.Discard()
	scratch, err := outputs.Scratch()
	if err != nil {
		return nil, err
	}
	defer scratch.Discard()

	settings := plan.Settings{
		Best: index.Features&format.FeatureLZMA2 != 0, NoNotes: index.Notes.Packed == 0,
		Threads: pipeline.Threads(opts.Threads), Progress: opts.Progress,
	}
	if err := checkChain(ctx, below, outputs.Folder()); err != nil {
		return nil, err
	}
	baseImages := below.BasesAbove()
	p, err := replan(ctx, overlay, index, baseImages, scratch, settings)
	if err != nil {
		return nil, err
	}
	if links := below.Links(); index.Parent != nil && len(links) > 0 && links[0].Index.Digest == index.Parent.Digest {
		p.Parent = &format.Parent{Digest: index.Parent.Digest, Location: lineage.Record(out, links[0].Location)}
	}
	summary := &Summary{Output: out, Base: remote.Redact(opts.Base), BaseChoice: "given", Findings: []Finding{}}
	if len(index.Bases) == 0 {
		summary.Base, summary.BaseChoice = "", "none"
	}
	reordered := output{files: outputs, below: below, summary: summary, traces: traces, settings: settings}
	views, err := reordered.write(ctx, p, store.Readers(store.Views(index, baseImages, scratch)))
	if err != nil {
		return nil, err
	}
	if err := reordered.checkDigests(ctx, views); err != nil {
		return nil, err
	}
	return summary, outputs.Publish()
}

// replan decodes the rest of an overlay into space and returns the plan that it came from.
func replan(ctx context.Context, overlay io.Reader, index *format.Index, baseImages []image.Image, space store.Space, settings plan.Settings) (*plan.Plan, error) {
	advance := settings.Progress.Stage("decoding", index.StoreSize())
	packedNotes, err := store.Decode(ctx, overlay, index, baseImages, space, settings.Threads, func(number int) { advance(index.Segments[number].Size) })
	if err != nil {
		return nil, err
	}
	described := &notes.Notes{Runs: []notes.Run{{Len: index.StoreSize()}}}
	if packedNotes != nil {
		if described, err = notes.Unmarshal(packedNotes, index); err != nil {
			return nil, err
		}
	}
	p := &plan.Plan{Bases: index.Bases, Images: index.Images, Store: space, Parent: index.Parent, Features: index.Features & format.FeatureSnapshot}
	homes, err := unfoldedHomes(ctx, p, store.Views(index, baseImages, space))
	if err != nil {
		return nil, err
	}
	var from int64
	for _, run := range described.Runs {
		// Runs of one name keep their order, since the sort of owners is stable.
		p.Owners = append(p.Owners, plan.Owner{Owner: run.Owner})
		for home := range homes.Within(from, from+run.Len) {
			p.Pieces = append(p.Pieces, plan.Piece{
				From: home.From, Len: home.Len, At: home.At, Position: home.From, Image: int32(home.Image), Owner: int32(len(p.Owners) - 1),
			})
		}
		from += run.Len
	}
	p.Matcher, err = match.IndexBases(ctx, baseImages, settings.Threads)
	return p, err
}

// unfoldedHomes returns the homes of the store as a compile has them, so that the
// pages of a memory container are again coded against the base's same pages.
func unfoldedHomes(ctx context.Context, p *plan.Plan, views []store.View) (format.Places, error) {
	homes := format.PlacesOf(p.Images, format.Stored)
	for i, img := range p.Images {
		if img.Role != format.Memory || p.Features&format.FeatureSnapshot != 0 {
			continue
		}
		layout, err := layoutIfAny(ctx, views[i])
		if err != nil {
			return nil, err
		}
		if layout != nil {
			homes = (&plan.Container{Unfolding: layout.Unfold()}).UnfoldHomes(homes, i, img.Map)
		}
		if img.Base == format.NoBase {
			continue
		}
		if layout, err = layoutIfAny(ctx, views[i].Bases[img.Base]); err != nil {
			return nil, err
		} else if layout != nil {
			p.Locators = make([]func(int64) (int64, bool), len(p.Bases))
			p.Locators[img.Base] = layout.Locator()
		}
	}
	return homes, nil
}
