package profile

import (
	"bytes"
	"slices"
	"testing"

	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/format"
)

func TestLongTraceComesBack(t *testing.T) {
	want := &Trace{images: []format.Identity{{Name: "disk", Size: 1 << 40}}}
	for i := range int64(1 << 20) {
		want.touches = append(want.touches, touch{off: i * chunk.Size, content: uint64(i)})
	}
	if got, err := Read(bytes.NewReader(marshal(t, want))); err != nil || !slices.Equal(got.touches, want.touches) {
		t.Errorf("it does not: %v", err)
	}
}
