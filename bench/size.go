package main

import (
	"context"
	"fmt"
)

var sizeSuite = suite{
	name:  "size",
	about: "size, time and memory of ovc compile beside the peers",
	run:   tablePerWorkload((*lab).sizeTable),
}

func (l *lab) sizeTable(ctx context.Context, w workload) (*table, error) {
	var reference peerResult // stays zero if the yardstick is not among the chosen peers
	var names []string
	var results []peerResult
	for _, p := range *chosenPeers {
		r, err := l.peerResult(ctx, p, w)
		if err != nil {
			return nil, err
		}
		if p.name == yardstick.name {
			reference = r
		}
		names, results = append(names, p.name), append(results, r)
	}
	for _, m := range *chosenModes {
		c, err := l.overlay(ctx, w, m)
		if err != nil {
			return nil, err
		}
		names, results = append(names, "ovc "+m.name), append(results, peerResult{c.bytes, c.cost})
	}
	debs, err := l.debBytes(w)
	if err != nil {
		return nil, err
	}

	t := newTable(fmt.Sprintf("Compiling %s (share and speed are against %s)", w, yardstick),
		"Tool", "Bytes", "Share", "Wall s", "Speed", "CPU s", "Peak MiB")
	for i, r := range results {
		t.add(names[i], grouped(r.Bytes), percent(r.Bytes, reference.Bytes),
			seconds(r.Wall), times(reference.Wall, r.Wall), seconds(r.CPU), mebibytes(r.PeakRSS))
	}
	t.add("the .deb files", grouped(debs), percent(debs, reference.Bytes))
	return t, nil
}
