package locator

import "sort"

// Space gives the bytes of several images one address each, by laying the
// images end to end.
type Space []int64

// NewSpace returns the space of images of the given sizes.
func NewSpace(sizes ...int64) Space {
	space := Space{0}
	for _, size := range sizes {
		space = append(space, space.End()+size)
	}
	return space
}

// End is the address after the last image.
func (s Space) End() int64 { return s[len(s)-1] }

// Address returns the address of a byte of an image.
func (s Space) Address(img int, off int64) int64 { return s[img] + off }

// Locate is the reverse of Address.
func (s Space) Locate(address int64) (img int, off int64) {
	img = sort.Search(len(s)-1, func(i int) bool { return s[i+1] > address })
	return img, address - s[img]
}
