package compile

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"

	"ovc.example/ovc/internal/bases"
	"ovc.example/ovc/internal/chain"
	"ovc.example/ovc/internal/fetch"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/lineage"
	"ovc.example/ovc/internal/plan"
	"ovc.example/ovc/remote"
)

// parent is an overlay that was given as the base. A nil parent is none.
type parent struct {
	chain    *chain.Chain
	location string
	// alias is the file that BaseMemory names, if that is the parent under another name.
	alias string
	made  map[int]format.Identity // by the number of the base
}

// addParent opens the overlay that Base names, and gives the launch disk its base.
func (in *inputs) addParent(ctx context.Context, opts Options) error {
	c := chain.New(ctx, chain.Options{Threads: opts.Threads})
	in.parent = &parent{chain: c, location: opts.Base, made: map[int]format.Identity{}}
	in.basePath, in.baseChoice = remote.Redact(opts.Base), "parent"
	if err := c.Push(opts.Base, "", nil); err != nil {
		return err
	}
	if err := c.CheckRoom(); err != nil {
		return err
	}
	if err := c.OpenBases(); errors.Is(err, bases.ErrMissing) {
		return fmt.Errorf("the overlay %s needs a base itself, so it cannot be one; synthesize it, and give the disk that it makes", in.basePath)
	} else if err != nil {
		return err
	}
	if err := checkChain(ctx, c, os.TempDir()); err != nil {
		return err
	}
	in.addParentImage()
	return nil
}

// checkChain makes a chain readable and proves its images, for a caller that reads them whole.
func checkChain(ctx context.Context, c *chain.Chain, scratchDir string) error {
	if err := c.Ready(scratchDir); err != nil {
		return err
	}
	return c.Check(ctx)
}

// addParentImage gives the last launch image the parent's first of its role as a base, if there is one.
func (in *inputs) addParentImage() {
	launch, images := &in.job.Launch[len(in.job.Launch)-1], in.parent.chain.Top().Images
	number := slices.IndexFunc(images, func(img format.Image) bool { return img.Role == launch.Role })
	if number < 0 {
		return
	}
	launch.Base = len(in.job.Bases)
	in.parent.made[launch.Base] = images[number].Identity
	in.job.Bases = append(in.job.Bases, plan.Input{Role: launch.Role, Name: images[number].Name, Path: in.basePath, Content: in.parent.chain.TopImages()[number]})
}

// checkNamedBy refuses an overlay that was given as the base memory, unless it is the parent.
func (p *parent) checkNamedBy(ctx context.Context, location string) error {
	if p != nil {
		named, err := fetch.Open(ctx, location, fetch.Options{})
		if err != nil {
			return err
		}
		defer named.Close()
		if named.Index.Digest == p.chain.Top().Digest {
			p.alias, _ = remote.Path(location)
			return nil
		}
	}
	return fmt.Errorf("the base memory %s is an overlay, and not the one given as --base; give it as --base too, or synthesize it and give the memory that it makes",
		remote.Redact(location))
}

func (p *parent) paths() []string {
	if p == nil {
		return nil
	}
	return append(p.chain.Paths(), p.alias)
}

// link makes the plan of the overlay at out a child, which knows its bases as the parent does.
func (p *parent) link(child *plan.Plan, out string) {
	if p == nil {
		return
	}
	child.Parent = &format.Parent{Digest: p.chain.Top().Digest, Location: lineage.Record(out, p.location)}
	for number, identity := range p.made {
		child.Bases[number] = identity
	}
}
