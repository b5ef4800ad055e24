package plan

import (
	"cmp"
	"slices"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/memfile"
)

// Container is a memory file whose pages do not lie where a raw RAM file has them.
type Container struct {
	File image.Image
	*memfile.Unfolding
}

// Fold turns a map of the unfolded image, whose own base has the given number, into one of the file.
func (c *Container) Fold(unfolded format.Map, base int) format.Map {
	folded := make(format.Map, 0, c.PieceCount()+len(unfolded))
	for piece := range c.Pieces() {
		end := piece.Unfolded + piece.Len
		for _, e := range unfolded.From(piece.Unfolded) {
			if e.Start >= end {
				break
			}
			if e = e.Clip(piece.Unfolded, end); e.Kind == format.Unchanged {
				e.Kind, e.Base, e.From = format.FromBase, uint16(base), e.Start
			}
			folded = folded.Append(e)
		}
	}
	return folded
}

// UnfoldHomes returns the homes with those in the container, which is image
// number img, moved to their offsets in the unfolded image.
func (c *Container) UnfoldHomes(homes format.Places, img int, folded format.Map) format.Places {
	homes = slices.DeleteFunc(homes, func(home format.Place) bool { return home.Image == img })
	for piece := range c.Pieces() {
		for _, e := range folded.From(piece.At) {
			if e.Start >= piece.At+piece.Len {
				break
			}
			if e = e.Clip(piece.At, piece.At+piece.Len); e.Kind == format.Stored {
				homes = append(homes, format.Place{From: e.From, Len: e.Len, At: piece.Unfolded + e.Start - piece.At, Image: img})
			}
		}
	}
	slices.SortFunc(homes, func(a, b format.Place) int { return cmp.Compare(a.From, b.From) })
	joined := homes[:0]
	for _, home := range homes {
		if last := len(joined) - 1; last >= 0 && joined[last].Image == img && home.Image == img && joined[last].At+joined[last].Len == home.At {
			joined[last].Len += home.Len
		} else {
			joined = append(joined, home)
		}
	}
	return joined
}
