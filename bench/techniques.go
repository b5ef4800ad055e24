package main

import (
	"context"
	"fmt"
	"log"
	"path/filepath"

	"ovc.example/ovc/compile"
	"ovc.example/ovc/internal/technique"
)

var techniquesSuite = suite{
	name:  "techniques",
	about: "how much larger an overlay is without each technique",
	run:   func(ctx context.Context, l *lab) error { return l.printTechniques(ctx) },
}

// ablation is a compile with something left out.
type ablation struct {
	name    string
	omitted technique.Set
	exact   bool
}

var ablations = []ablation{
	{name: "Dropping free blocks and pages", exact: true},
	{name: "Byte-range copies", omitted: technique.Copies},
	{name: "Of those, copies that go on past differences", omitted: technique.NearCopies},
	{name: "Deltas to the chunk that was replaced", omitted: technique.Deltas},
	{name: "Grouping by class and owner", omitted: technique.Grouping},
	{name: "Of that, grouping files by type", omitted: technique.FileTypes},
	{name: "Filters for code", omitted: technique.CodeFilters},
	{name: "Filters for tables, slabs and page arrays", omitted: technique.RecordFilters},
	{name: "Dictionaries of base chunks", omitted: technique.Dictionaries},
}

func (l *lab) printTechniques(ctx context.Context) error {
	header, whole := []string{"Without"}, []string{"Nothing left out, in bytes"}
	rows := make([][]string, len(ablations))
	for _, w := range *chosenWorkloads {
		full, err := l.sizeWithout(ctx, w, ablation{name: "nothing"})
		if err != nil {
			return err
		}
		header, whole = append(header, w.name), append(whole, grouped(full))
		for i, a := range ablations {
			size, err := l.sizeWithout(ctx, w, a)
			if err != nil {
				return err
			}
			rows[i] = append(rows[i], fmt.Sprintf("%+.1f%%", 100*float64(size-full)/float64(full)))
		}
	}
	t := newTable("How much larger the overlay is without each technique", header...)
	t.add(whole...)
	for i, a := range ablations {
		t.add(append([]string{a.name}, rows[i]...)...)
	}
	fmt.Println(t)
	return nil
}

// sizeWithout compiles in this process, since no flag leaves a technique out.
func (l *lab) sizeWithout(ctx context.Context, w workload, a ablation) (int64, error) {
	p, err := l.pair(ctx, w)
	if err != nil {
		return 0, err
	}
	log.Printf("compiling %s without: %s", w, a.name)
	opts := p.compileOptions(filepath.Join(l.scratch, "ablation.ovc"))
	opts.Exact = a.exact
	summary, err := compile.Run(technique.Without(ctx, a.omitted), opts)
	if err != nil {
		return 0, fmt.Errorf("%s: %w", w, err)
	}
	return summary.Overlay.Size, nil
}
