package memfile

import "iter"

// Region is a part of an unfolded file that holds one kind of bytes.
type Region struct {
	Start, End int64
	// Name is "" for the RAM.
	Name string
	// Stride is the size of its records, or 0.
	Stride int
}

// The regions of an unfolded file, in their order. The first three are whole pages.
const (
	RAMRegion = iota
	foreignRegion
	SupersededRegion
	headerRegion
	filledRegion
	restRegion
	regionCount
)

// Unfolding sorts a container's bytes by kind: first the RAM as a raw file has
// it, then all else. Each byte of the file has one place there. The RAM's pages
// of one repeated byte may have none in the file.
type Unfolding struct {
	Regions [regionCount]Region

	layout *Layout
	parts  []part // They cover the file, in its order.
}

// part is records that follow each other, each a header and a body.
type part struct {
	at, count        int64
	header, body     int64 // lengths
	headerTo, bodyTo int64 // in the unfolded file
	region           int   // of the bodies
}

// Unfold returns the unfolding of the layout's file.
func (l *Layout) Unfold() *Unfolding {
	u := &Unfolding{layout: l, Regions: [...]Region{
		foreignRegion:    {Name: "device memory"},
		SupersededRegion: {Name: "superseded or unused page"},
		headerRegion:     {Name: "page header", Stride: recordHeader},
		filledRegion:     {Name: "zero page header", Stride: recordHeader + 1},
		restRegion:       {Name: "headers and device state"},
	}}
	var sizes [regionCount]int64
	var done int64
	add := func(p part, ram int64) {
		if p.bodyTo, p.headerTo = sizes[p.region], sizes[headerRegion]; p.region == RAMRegion {
			p.bodyTo = ram
		}
		sizes[p.region] += p.count * p.body
		sizes[headerRegion] += p.count * p.header
		if done = p.at + p.count*(p.header+p.body); done > p.at {
			u.parts = append(u.parts, p)
		}
	}
	addRest := func(end int64) { add(part{at: done, count: 1, body: end - done, region: restRegion}, 0) }
	for _, r := range l.runs {
		addRest(r.at)
		region := [...]int{current: RAMRegion, superseded: SupersededRegion, foreign: foreignRegion}[r.standing]
		switch {
		case r.filled:
			add(part{at: r.at, count: 1, body: r.end() - r.at, region: filledRegion}, 0)
		case r.header == 0:
			add(part{at: r.at, count: 1, body: r.end() - r.at, region: region}, r.ram)
		default:
			add(part{at: r.at, count: r.count, header: int64(r.header), body: pageSize, region: region}, r.ram)
		}
	}
	addRest(l.fileSize)
	sizes[RAMRegion], done = l.Size, 0
	for i, size := range sizes {
		u.Regions[i].Start, u.Regions[i].End, done = done, done+size, done+size
	}
	for i := range u.parts {
		u.parts[i].headerTo += u.Regions[headerRegion].Start
		u.parts[i].bodyTo += u.Regions[u.parts[i].region].Start
	}
	return u
}

// Unfolded returns the unfolded content of the file.
func Unfolded[R Range](u *Unfolding, file Image[R]) Image[R] {
	stretches := u.layout.ramStretches()
	for _, p := range u.parts {
		if p.header > 0 {
			stretches = append(stretches, stretch{start: p.headerTo, end: p.headerTo + p.count*p.header, at: p.at, length: p.header, stride: p.header + p.body})
		}
		if p.region != RAMRegion {
			stretches = append(stretches, stretch{start: p.bodyTo, end: p.bodyTo + p.count*p.body, at: p.at + p.header, length: p.body, stride: p.header + p.body})
		}
	}
	return &view[R]{file: file, size: u.Regions[restRegion].End, stretches: sorted(stretches)}
}

// Piece is bytes that lie together both in the file and in its unfolding.
type Piece struct{ At, Unfolded, Len int64 }

// Pieces covers the file, in its order.
func (u *Unfolding) Pieces() iter.Seq[Piece] {
	return func(yield func(Piece) bool) {
		for _, p := range u.parts {
			for i := range p.count {
				at := p.at + i*(p.header+p.body)
				if p.header > 0 && !yield(Piece{at, p.headerTo + i*p.header, p.header}) || !yield(Piece{at + p.header, p.bodyTo + i*p.body, p.body}) {
					return
				}
			}
		}
	}
}

// PieceCount is the number of Pieces.
func (u *Unfolding) PieceCount() (count int) {
	for _, p := range u.parts {
		count += int(p.count * (1 + min(p.header, 1)))
	}
	return count
}

// PageStarts returns the sorted offsets from which the file holds whole pages of the RAM.
func (u *Unfolding) PageStarts() (starts []int64) {
	for piece := range u.Pieces() {
		if piece.Unfolded < u.layout.Size {
			starts = append(starts, piece.At)
		}
	}
	return starts
}

// Locator returns a function that finds a byte of the RAM in the file, if it is there.
func (l *Layout) Locator() func(ram int64) (at int64, found bool) {
	stretches := sorted(l.ramStretches())
	return func(ram int64) (int64, bool) {
		rest := after(stretches, ram)
		if len(rest) == 0 || rest[0].start > ram || rest[0].fill != 0 {
			return 0, false
		}
		return rest[0].locate(ram - rest[0].start), true
	}
}
