package linux

import (
	"math"

	"ovc.example/ovc/memscan/internal/paging"
)

const (
	maxZones = 8       // in a node
	maxPFN   = 1 << 40 // beyond any physical address
)

// nodes sums up the kernel's NUMA nodes.
type nodes struct {
	startPFN, endPFN uint64
	zones            []uint64 // the address of each struct zone that spans pages
}

func readNodes(space *paging.Space, info *coreInfo) (nodes, error) {
	var (
		zonesAt     = info.offset("pglist_data.node_zones")
		zoneCountAt = info.offset("pglist_data.nr_zones")
		startAt     = info.offset("pglist_data.node_start_pfn")
		spanAt      = info.offset("pglist_data.node_spanned_pages")
		zoneSpanAt  = info.offset("zone.spanned_pages")
		zoneSize    = info.within("SIZE(zone)", 1, 1<<20)
	)
	c := space.Cursor()
	addresses := nodeAddresses(&c, info)
	if info.err != nil {
		return nodes{}, info.err
	}
	all := nodes{startPFN: math.MaxUint64}
	for _, node := range addresses {
		start, span, zoneCount := c.U64(node+startAt), c.U64(node+spanAt), uint64(c.U32(node+zoneCountAt))
		if start > maxPFN || span > maxPFN || zoneCount > maxZones {
			return nodes{}, stale("a node is overwritten")
		}
		if span == 0 {
			continue
		}
		all.startPFN, all.endPFN = min(all.startPFN, start), max(all.endPFN, start+span)
		for i := range zoneCount {
			if zone := node + zonesAt + i*zoneSize; c.U64(zone+zoneSpanAt) != 0 {
				all.zones = append(all.zones, zone)
			}
		}
	}
	if c.Err != nil {
		return nodes{}, stale("the nodes: %w", c.Err)
	}
	if len(all.zones) == 0 {
		return nodes{}, stale("no node holds RAM")
	}
	return all, nil
}

func nodeAddresses(c *paging.Cursor, info *coreInfo) []uint64 {
	if !info.has("SYMBOL(node_data)") {
		return []uint64{info.symbol("contig_page_data")}
	}
	var addresses []uint64
	table := info.symbol("node_data")
	for i := range info.within("LENGTH(node_data)", 1, 1<<12) {
		if node := c.U64(table + 8*i); node != 0 {
			addresses = append(addresses, node)
		}
	}
	return addresses
}
