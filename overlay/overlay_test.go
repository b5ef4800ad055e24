package overlay_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"reflect"
	"slices"
	"testing"
	"testing/iotest"

	"ovc.example/ovc/compile"
	"ovc.example/ovc/internal/testimage"
	"ovc.example/ovc/overlay"
)

func sample(t *testing.T) ([]byte, *overlay.Info) {
	t.Helper()
	summary, err := compile.Run(t.Context(), compile.Options{Disk: testimage.WriteBytes(t, t.TempDir()+"/disk.img", testimage.Text(1, 10_000))})
	if err != nil {
		t.Fatal(err)
	}
	file, err := os.ReadFile(summary.Output)
	if err != nil {
		t.Fatal(err)
	}
	return file, summary.Overlay
}

func TestReadStartsWhereTheReaderStands(t *testing.T) {
	file, want := sample(t)
	const prefix = 100
	r := bytes.NewReader(slices.Concat(make([]byte, prefix), file))
	if _, err := r.Seek(prefix, io.SeekStart); err != nil {
		t.Fatal(err)
	}
	if got, err := overlay.Read(r, overlay.Options{}); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v; want %+v", got, err, want)
	}
}

func TestAFailedTransferIsNotDamage(t *testing.T) {
	file, _ := sample(t)
	dropped := fmt.Errorf("the connection dropped: %w", io.EOF)
	for n := range len(file) {
		if _, err := overlay.Read(io.MultiReader(bytes.NewReader(file[:n])), overlay.Options{}); !errors.Is(err, overlay.ErrDamaged) {
			t.Fatalf("a pipe of %d bytes: %v", n, err)
		}
		_, err := overlay.Read(io.MultiReader(bytes.NewReader(file[:n]), iotest.ErrReader(dropped)), overlay.Options{})
		if !errors.Is(err, dropped) || errors.Is(err, overlay.ErrDamaged) {
			t.Fatalf("a transfer that fails after %d bytes: %v", n, err)
		}
	}
}
