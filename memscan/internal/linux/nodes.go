package linux

import (
	"context"
	"math"
	"slices"
)

const (
	maxZones = 8       // in a node
	maxPFN   = 1 << 40 // beyond any physical address

	// maxTraces bounds the free lists that are followed in search of nodes.
	maxTraces = 256
)

// node is a NUMA node. A machine without NUMA has one.
type node struct {
	startPFN, endPFN uint64
	zones            []uint64 // the address of each struct zone that spans pages
}

func (n node) spans(pfn uint64) bool { return n.startPFN <= pfn && pfn < n.endPFN }

// nodeReader reads struct pglist_data.
type nodeReader struct {
	memmap *memmap
	shape  zoneFormat

	zonesAt, zoneCountAt, startAt, spanAt, zoneSpanAt, zoneSize uint64
}

// readNodes returns all of the kernel's nodes joined into one.
func readNodes(ctx context.Context, m *memmap, info *coreInfo, shape zoneFormat) (node, error) {
	r := nodeReader{
		memmap: m, shape: shape,
		zonesAt:     info.offset("pglist_data.node_zones"),
		zoneCountAt: info.offset("pglist_data.nr_zones"),
		startAt:     info.offset("pglist_data.node_start_pfn"),
		spanAt:      info.offset("pglist_data.node_spanned_pages"),
		zoneSpanAt:  info.offset("zone.spanned_pages"),
		zoneSize:    info.within("SIZE(zone)", 1, 1<<20),
	}
	if info.err != nil {
		return node{}, info.err
	}
	var nodes []node
	var err error
	switch {
	case info.has("SYMBOL(node_data)"):
		nodes, err = r.listed(info.symbol("node_data"), info.within("LENGTH(node_data)", 1, 1<<12))
	case info.has("SYMBOL(contig_page_data)"):
		only, _ := r.read(info.symbol("contig_page_data")) // A bad one has no zones.
		nodes = []node{only}
	default:
		nodes, err = r.traced(ctx)
	}
	all := node{startPFN: math.MaxUint64}
	for _, n := range nodes {
		if len(n.zones) > 0 {
			all = node{min(all.startPFN, n.startPFN), max(all.endPFN, n.endPFN), append(all.zones, n.zones...)}
		}
	}
	switch {
	case info.err != nil:
		return node{}, info.err
	case err == nil && len(all.zones) == 0:
		return node{}, stale("no node holds RAM")
	}
	return all, err
}

// read returns false if what is at address cannot be a node.
func (r *nodeReader) read(address uint64) (node, bool) {
	c := r.memmap.space.Cursor()
	start, span, zoneCount := c.U64(address+r.startAt), c.U64(address+r.spanAt), uint64(c.U32(address+r.zoneCountAt))
	if start > maxPFN || span > maxPFN || zoneCount > maxZones {
		return node{}, false
	}
	n := node{startPFN: start, endPFN: start + span}
	for i := range zoneCount {
		if zone := address + r.zonesAt + i*r.zoneSize; c.U64(zone+r.zoneSpanAt) != 0 {
			n.zones = append(n.zones, zone)
		}
	}
	if c.Err != nil {
		return node{}, false
	}
	return n, true
}

// listed reads the nodes in a table of pointers.
func (r *nodeReader) listed(table, length uint64) ([]node, error) {
	var nodes []node
	c := r.memmap.space.Cursor()
	for i := range length {
		address := c.U64(table + 8*i)
		if address == 0 && c.Err == nil {
			continue
		}
		n, ok := r.read(address)
		if !ok {
			return nil, stale("a node is overwritten")
		}
		nodes = append(nodes, n)
	}
	return nodes, nil
}

// traced finds the nodes of a kernel that does not name them, as arm64 with NUMA
// does not. A free list leads from its pages to its head, which is in a node.
func (r *nodeReader) traced(ctx context.Context) ([]node, error) {
	var nodes []node
	traces := 0
	err := r.memmap.each(ctx, func(pfn uint64, p page) {
		if p.kind != r.memmap.page.buddyKind || p.isTail() || p.private >= r.shape.orders || traces == maxTraces {
			return
		}
		// Only the first page of a list has the head as its predecessor.
		if _, isPage := r.memmap.pfnOf(p.prev - r.memmap.page.lru); isPage {
			return
		}
		if slices.ContainsFunc(nodes, func(n node) bool { return n.spans(pfn) }) {
			return
		}
		traces++
		if n, ok := r.around(p.prev, p.private, pfn); ok {
			nodes = append(nodes, n)
		}
	})
	return nodes, err
}

// around returns the node that has a list of this order at head, and spans pfn.
// The list's zone and migration type are unknown, so exactly one pair must fit.
func (r *nodeReader) around(head, order, pfn uint64) (node, bool) {
	var fitting []node
	for list := range r.shape.lists {
		zone := head - r.shape.listsOf(0, order) - list*listHeadSize
		for i := range uint64(maxZones) {
			if n, ok := r.read(zone - i*r.zoneSize - r.zonesAt); ok && n.spans(pfn) && slices.Contains(n.zones, zone) {
				fitting = append(fitting, n)
			}
		}
	}
	if len(fitting) != 1 {
		return node{}, false
	}
	return fitting[0], true
}
