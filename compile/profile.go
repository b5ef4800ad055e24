package compile

import (
	"fmt"
	"io"
	"os"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/plan"
	"ovc.example/ovc/profile"
)

// Profile says how well a trace fitted the VM.
type Profile struct {
	Path string `json:"path"`
	// Chunks is how many the trace lists, and Found how many of them the VM has unchanged.
	Chunks int `json:"chunks"`
	Found  int `json:"found"`
}

// traces are the traces of one compile, read before the long work starts.
type traces struct {
	paths  []string
	traces []*profile.Trace
}

func readTraces(paths []string) (traces, error) {
	all := traces{paths: paths}
	for _, path := range paths {
		file, err := os.Open(path)
		if err != nil {
			return all, err
		}
		trace, err := profile.Read(file)
		_ = file.Close()
		if err != nil {
			return all, fmt.Errorf("%s: %w", path, err)
		}
		all.traces = append(all.traces, trace)
	}
	return all, nil
}

// hot returns what the traces touch in the images, in the order of need.
func (t traces) hot(images []format.Image, contents []io.ReaderAt) (touches []plan.Touch, fits []Profile, err error) {
	merger := profile.NewMerger(images, contents)
	fits = make([]Profile, len(t.traces))
	for i, trace := range t.traces {
		fits[i] = Profile{Path: t.paths[i], Chunks: trace.Len()}
		if fits[i].Found, err = merger.Add(trace); err != nil {
			return nil, nil, fmt.Errorf("%s: %w", t.paths[i], err)
		}
	}
	merger.Order(func(number int, off int64) {
		touches = append(touches, plan.Touch{Image: number, Range: image.Range{Start: off, End: off + chunk.Size}})
	})
	return touches, fits, nil
}
