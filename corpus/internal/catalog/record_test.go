package catalog

import (
	"reflect"
	"slices"
	"testing"

	"ovc.example/ovc/cluster"
	"ovc.example/ovc/corpus/internal/watched"
)

// FuzzRecord requires that whatever decodes comes back the same after encoding.
func FuzzRecord(f *testing.F) {
	m, err := cluster.NewMap(3, []cluster.Extent{
		{Block: 1, Count: 2, To: cluster.Place{Image: 1, Block: 70}},
		{Block: 5, Count: 3, To: cluster.Place{Image: 3, Block: 5}},
		{Block: 8, Count: 1, To: cluster.Place{Image: 3, Block: 6}},
	})
	if err != nil {
		f.Fatal(err)
	}
	seed := &Record{Number: 3, Name: "a", Format: "raw", Stamps: []watched.Stamp{{Path: "/a", Modified: -1}}, Size: 1 << 20}
	f.Add(seed.encode()[:20])
	seed.SetMap(m)
	body, _ := unsealed(seed.encode())
	f.Add(body)
	f.Fuzz(func(t *testing.T, body []byte) {
		r, err := decodeRecord(sealed(slices.Clone(body)))
		if err != nil {
			return
		}
		_, _ = r.DecodeMap(true)
		m, err := r.DecodeMap(false)
		if err != nil {
			return
		}
		r.SetMap(m)
		again, err := decodeRecord(r.encode())
		if err != nil {
			t.Fatal(err)
		}
		if got, err := again.DecodeMap(false); err != nil || !reflect.DeepEqual(got, m) || !slices.Equal(again.Stamps, r.Stamps) {
			t.Fatalf("%+v came back as %+v: %v", r, again, err)
		}
	})
}
