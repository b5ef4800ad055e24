package chunk

import "ovc.example/ovc/image"

// Cursor finds an image's data for a reader that only moves forward. It asks
// the image once for each stretch of data.
type Cursor struct {
	img  image.Image
	data image.Range
	done bool
}

// NewCursor returns a cursor at the start of img.
func NewCursor(img image.Image) *Cursor { return &Cursor{img: img} }

// Next is image.Image.NextData for offsets that never decrease. It returns
// false when no data is left.
func (c *Cursor) Next(off int64) (image.Range, bool, error) {
	if c.done || off >= c.img.Size() {
		return image.Range{}, false, nil
	}
	if off >= c.data.End {
		data, err := c.img.NextData(off)
		if err != nil || data.Len() <= 0 {
			c.done = err == nil
			return image.Range{}, false, err
		}
		c.data = data
	}
	return image.Range{Start: max(off, c.data.Start), End: c.data.End}, true, nil
}

// Allocated returns how many bytes of img are not in holes.
func Allocated(img image.Image) (int64, error) {
	var total int64
	cursor := NewCursor(img)
	for off := int64(0); ; {
		data, ok, err := cursor.Next(off)
		if !ok {
			return total, err
		}
		total += data.Len()
		off = data.End
	}
}
