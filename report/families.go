package report

import (
	"cmp"
	"math"
	"slices"
)

// similarity is the distinct blocks that two images both hold, over those that either holds.
func similarity(shared [][]int64, i, j int) float64 {
	return float64(shared[i][j]) / float64(max(shared[i][i]+shared[j][j]-shared[i][j], 1))
}

// group is some images in an order that puts like beside like.
type group struct {
	members []int
	// closeness is, for every image, the sum of its similarities to the other members.
	closeness []float64
	// links is the sum of the similarities to another group's members, by its first slot.
	links []float64
	slot  int
}

// clearFamilies is the silhouette from which a grouping counts as more than chance.
const clearFamilies = 0.1

// familiesOf groups the images by average linkage, and stops where the groups
// stand out best. Where none do, a family is images that share about half.
func familiesOf(shared [][]int64) [][]int {
	var groups []*group
	for i := range shared {
		g := &group{members: []int{i}, closeness: make([]float64, len(shared)), slot: i}
		for j := range shared {
			if j != i {
				g.closeness[j] = similarity(shared, i, j)
			}
		}
		g.links, groups = slices.Clone(g.closeness), append(groups, g)
	}
	// Where even neighbours share little, distances are measured from near their level.
	var nearest float64
	for _, g := range groups {
		nearest += slices.Max(g.closeness) / float64(len(groups))
	}
	top := min(2*nearest, 1)
	sizes, best := map[int]int{}, clearFamilies // of the chosen groups, by their first member
	choose := func() {
		clear(sizes)
		for _, g := range groups {
			sizes[g.members[0]] = len(g.members)
		}
	}
	choose()
	for len(groups) > 1 {
		a, b, linkage := closestGroups(groups)
		groups[a].absorb(groups[b], groups)
		groups = slices.Delete(groups, b, b+1)
		if score := silhouette(groups, top); linkage > 0 && score > best {
			best = score
			choose()
		} else if best == clearFamilies && linkage >= 0.5 {
			choose()
		}
	}
	var families [][]int
	for _, g := range groups {
		for order := g.members; len(order) > 0; order = order[sizes[order[0]]:] {
			families = append(families, order[:sizes[order[0]]])
		}
	}
	// Images that are like no other go last.
	slices.SortStableFunc(families, func(a, b []int) int { return cmp.Compare(min(len(b), 2), min(len(a), 2)) })
	return families
}

func closestGroups(groups []*group) (a, b int, linkage float64) {
	linkage = -1
	for i, g := range groups {
		for j := i + 1; j < len(groups); j++ {
			if mean := g.links[groups[j].slot] / float64(len(g.members)*len(groups[j].members)); mean > linkage {
				a, b, linkage = i, j, mean
			}
		}
	}
	return a, b, linkage
}

func (g *group) absorb(other *group, all []*group) {
	g.members = append(g.members, other.members...)
	for i := range g.closeness {
		g.closeness[i] += other.closeness[i]
	}
	for _, third := range all {
		g.links[third.slot] += other.links[third.slot]
		third.links[g.slot] = g.links[third.slot]
	}
}

// silhouette says, from -1 to 1, how much nearer images are to their own group than to the next.
// Images whose similarity is top or more have no distance.
func silhouette(groups []*group, top float64) float64 {
	var total, images float64
	for _, own := range groups {
		images += float64(len(own.members))
		if len(own.members) == 1 || len(groups) == 1 {
			continue
		}
		for _, i := range own.members {
			inside, outside := max(top-own.closeness[i]/float64(len(own.members)-1), 0), math.Inf(1)
			for _, other := range groups {
				if other != own {
					outside = min(outside, max(top-other.closeness[i]/float64(len(other.members)), 0))
				}
			}
			total += (outside - inside) / max(outside, inside, 1e-9)
		}
	}
	return total / images
}
