package notes

import (
	"errors"
	"reflect"
	"testing"

	"ovc.example/ovc/internal/codec"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/wire"
)

var (
	sampleIndex = &format.Index{Images: make([]format.Image, 2), Segments: []format.Segment{{Size: 20000}}, Notes: format.Blob{Offset: 1000}}
	sample      = &Notes{Coding: Coding{Copied: 7, Delta: 9}, Runs: []Run{
		{Owner{FileClass, "/usr/bin/a", 0}, 0, 4096, 100}, {Owner{FileClass, "/usr/lib/\xff", 0}, 0, 8192, 0},
		{Owner{"slab", "dentry", 192}, 1, 4096, 30}, {Owner{FileClass, "/usr/bin/a", 0}, 0, 3616, 5},
	}}
)

func TestNotesComeBack(t *testing.T) {
	if got, err := Unmarshal(sample.Marshal(), sampleIndex); err != nil || !reflect.DeepEqual(got, sample) {
		t.Errorf("got %+v, %v", got, err)
	}
	if _, err := Unmarshal((&Notes{Runs: sample.Runs[1:]}).Marshal(), sampleIndex); !errors.Is(err, format.ErrDamaged) {
		t.Errorf("notes that leave out a run: %v", err)
	}
}

// sampleTable returns the sample as it is before compression.
func sampleTable(t testing.TB) []byte {
	t.Helper()
	packed := wire.NewReader(sample.Marshal())
	size := packed.Number(wire.MaxSize)
	table, err := codec.UnpackTable(packed.Raw(packed.Len()), size)
	if err != nil {
		t.Fatal(err)
	}
	return table
}

func TestColumnsMustBeUsedUpButMoreMayFollow(t *testing.T) {
	const columns = 5
	for longer := range columns + 1 {
		r := wire.NewReader(sampleTable(t))
		table := wire.Writer(r.Raw(2)) // the two numbers
		for column := range columns {
			block := r.Block()
			if column == longer {
				block = append(block, 1)
			}
			table.Block(block)
		}
		table.Block([]byte("from a later release"))
		if _, err := Unmarshal(pack(table), sampleIndex); errors.Is(err, format.ErrDamaged) != (longer < columns) {
			t.Errorf("with a byte more in column %d: %v", longer+1, err)
		}
	}
}

func FuzzUnmarshal(f *testing.F) {
	f.Add(sampleTable(f))
	f.Fuzz(func(t *testing.T, table []byte) {
		n, err := Unmarshal(pack(table), sampleIndex)
		if err != nil {
			return
		}
		if again, err := Unmarshal(n.Marshal(), sampleIndex); err != nil || !reflect.DeepEqual(again, n) {
			t.Errorf("accepted notes do not come back: %v", err)
		}
	})
}
