package compile

import (
	"ovc.example/ovc/internal/plan"
	"ovc.example/ovc/internal/ranges"
	"ovc.example/ovc/semantic"
)

// Finding says what became of the free space of one volume, or of the memory.
type Finding struct {
	// Image is the name of the image.
	Image string `json:"image"`
	// Volume names the partition or logical volume. It is "" for the memory.
	Volume string `json:"volume"`
	// Kind is the filesystem or the kernel, as far as it is known.
	Kind string `json:"kind"`
	// Container is the format of a memory file that is not raw RAM.
	Container string `json:"container,omitempty"`
	// Free is the bytes that are proven free. Those of them that differ from the
	// base are dropped, and counted in the image's Sources.
	Free int64 `json:"free"`
	// Kept is why free space was kept, or "".
	Kept string `json:"kept"`
}

func (g guest) findings(launch []plan.Input) []Finding {
	findings := []Finding{}
	if g.exact {
		return findings
	}
	var visit func(volumes []semantic.Volume)
	visit = func(volumes []semantic.Volume) {
		for _, v := range volumes {
			if v.Kept != "" && g.attached != "" {
				v.Kept += " (" + g.attached + ")"
			}
			findings = append(findings, Finding{Image: launch[0].Name, Volume: v.Name, Kind: v.Kind, Free: v.Droppable, Kept: v.Kept})
			visit(v.Children)
		}
	}
	visit(g.disk.Volumes)
	if g.memory != nil {
		findings = append(findings, Finding{
			Image: launch[memoryImage].Name, Kind: g.memory.Kernel, Container: g.container, Free: ranges.Set(g.memory.Free).Bytes(), Kept: g.memory.Kept,
		})
	}
	return findings
}
