package report

import (
	"cmp"
	"slices"
)

// advice is which images to keep whole, with others as overlays of them. It
// counts blocks, and so leaves out what compile gains by compressing and dropping.
type advice struct {
	Bases []advisedBase `json:"bases"`
	// Alone are kept whole, and are the base of none.
	Alone []string `json:"alone"`
	Total int64    `json:"total_bytes"`
	Saved int64    `json:"saved_bytes"`
}

type advisedBase struct {
	Name         string   `json:"name"`
	Bytes        int64    `json:"bytes"`
	Overlays     []string `json:"overlays"`
	OverlayBytes int64    `json:"overlay_bytes"`
	Saved        int64    `json:"saved_bytes"`
}

// worthABase is the part of all non-zero bytes that one more base has to save.
const worthABase = 0.005

// costOn is what image i takes as an overlay of base, or whole if that is itself.
func (c *libraryContent) costOn(i, base int) int64 {
	if i == base || c.Shared[i][base] == 0 {
		return c.Images[i].NonZero
	}
	return c.Shared[i][i] - c.Shared[i][base]
}

// assign gives each image its cheapest base, or itself, and returns what each takes.
func (c *libraryContent) assign(bases []int) (chosen []int, costs []int64) {
	for i := range c.Images {
		best := i
		for _, base := range bases {
			if c.costOn(i, base) < c.costOn(i, best) && !slices.Contains(bases, i) {
				best = base
			}
		}
		chosen, costs = append(chosen, best), append(costs, c.costOn(i, best))
	}
	return chosen, costs
}

// bestAddition returns the image that saves most by joining bases, and how much.
func (c *libraryContent) bestAddition(bases []int) (best int, most int64) {
	_, costs := c.assign(bases)
	for _, base := range bases {
		costs[base] = 0 // It stays whole, so it has nothing to save.
	}
	for candidate := range c.Images {
		saved := costs[candidate] - c.Images[candidate].NonZero
		for i, cost := range costs {
			if i != candidate {
				saved += max(cost-c.costOn(i, candidate), 0)
			}
		}
		if saved > most && !slices.Contains(bases, candidate) {
			best, most = candidate, saved
		}
	}
	return best, most
}

// chooseBases adds bases greedily, and then chooses each again in the light of the others.
func (c *libraryContent) chooseBases() (bases []int) {
	enough := int64(worthABase * float64(c.Totals.NonZero))
	for {
		base, saved := c.bestAddition(bases)
		if saved <= enough {
			break
		}
		bases = append(bases, base)
	}
	for range len(bases) {
		bases = bases[1:]
		if base, saved := c.bestAddition(bases); saved > enough {
			bases = append(bases, base)
		}
	}
	return bases
}

func (c *libraryContent) advise() {
	c.Advice = advice{Bases: []advisedBase{}, Alone: []string{}}
	chosen, costs := c.assign(c.chooseBases())
	for base, whole := range c.Images {
		c.Advice.Total += costs[base]
		advised := advisedBase{Name: whole.Name, Bytes: whole.NonZero}
		for i := range c.Images {
			if img := &c.Images[i]; chosen[i] == base && i != base {
				img.Base, img.Overlay = whole.Name, costs[i]
				advised.Overlays = append(advised.Overlays, img.Name)
				advised.OverlayBytes += costs[i]
				advised.Saved += img.NonZero - costs[i]
			}
		}
		if len(advised.Overlays) > 0 {
			c.Advice.Bases = append(c.Advice.Bases, advised)
		} else if chosen[base] == base {
			c.Advice.Alone = append(c.Advice.Alone, whole.Name)
		}
	}
	c.Advice.Saved = c.Totals.NonZero - c.Advice.Total
	slices.SortStableFunc(c.Advice.Bases, func(a, b advisedBase) int { return cmp.Compare(b.Saved, a.Saved) })
}
