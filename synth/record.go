package synth

import (
	"fmt"
	"io"

	"ovc.example/ovc/internal/atomicfile"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/profile"
)

// recording is a trace in the making.
type recording struct {
	recorder *profile.Recorder
	path     string
	output   *atomicfile.Outputs
}

// newRecording starts the file at once, so that a bad path does not waste a run.
func newRecording(path string, index *format.Index, force bool, inputs []string) (*recording, error) {
	policy := atomicfile.Policy{Force: force}
	policy.Protect(inputs...)
	output, err := atomicfile.One(path, policy)
	if err != nil {
		return nil, err
	}
	return &recording{recorder: profile.NewRecorder(index), path: path, output: output}, nil
}

func (r *recording) publish(images []*Image) error {
	defer r.discard()
	originals := make([]io.ReaderAt, len(images))
	for i, img := range images {
		originals[i] = img.original
	}
	trace := r.recorder.Trace(originals)
	if trace.Len() == 0 { // It must not replace a trace that is of use.
		return fmt.Errorf("nothing was read, so %s was not written", r.path)
	}
	if _, err := trace.WriteTo(r.output.Files[0]); err != nil {
		return atomicfile.WriteError(r.path, err)
	}
	return r.output.Publish()
}

func (r *recording) discard() {
	if r != nil {
		r.output.Discard()
	}
}

// recorded notes each read of an image.
type recorded struct {
	io.ReaderAt
	recorder *profile.Recorder
	number   int
}

func (r recorded) ReadAt(p []byte, off int64) (int, error) {
	r.recorder.Touch(r.number, off, int64(len(p)))
	return r.ReaderAt.ReadAt(p, off)
}
