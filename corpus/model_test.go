package corpus

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"ovc.example/ovc/cluster"
	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/hashtree"
	"ovc.example/ovc/internal/testimage"
)

type modelImage struct {
	name string
	data []byte
}

func randomImage(random *rand.Rand) []byte {
	var ids []int
	for range random.IntN(10) {
		first, count := 1+random.IntN(400), random.IntN(90)
		ids = append(ids, [][]int{make([]int, 3*count), slices.Repeat([]int{first}, count/8), series(first, count), series(first, count)}[random.IntN(4)]...)
	}
	data := blocks(ids...)
	return data[:max(len(data)-[]int{0, 0, 1, 4000}[random.IntN(4)], 0)]
}

func TestRandomChangesAgainstARebuild(t *testing.T) {
	defer func(size int) { batchBlocks = size }(batchBlocks)
	for seed := range uint64(6) {
		batchBlocks = []int{1, 1 << 20}[seed%2]
		random, s := rand.New(rand.NewPCG(seed, 0)), newShelf(t)
		var model []modelImage
		for step := range 30 {
			i := random.IntN(max(len(model), 1))
			switch action := random.IntN(8); {
			case action < 4 || len(model) < 2:
				model = append(model, modelImage{fmt.Sprint("image", step), randomImage(random)})
				s.add(model[len(model)-1].name, model[len(model)-1].data)
			case action == 4:
				gone := []string{model[i].name, model[random.IntN(len(model))].name}
				must(s.Remove(t.Context(), gone...))
				model = slices.DeleteFunc(model, func(m modelImage) bool { return slices.Contains(gone, m.name) })
			default:
				updated := model[i]
				updated.data = [][]byte{updated.data, randomImage(random), append(randomImage(random), updated.data...)}[action-5]
				s.write(updated.name, updated.data)
				must(s.Update(t.Context()))
				if !bytes.Equal(updated.data, model[i].data) {
					model = append(slices.Delete(model, i, i+1), updated)
				}
			}
			if err := s.compareWith(model, random); err != nil {
				t.Fatalf("seed %d, step %d: %v", seed, step, err)
			}
		}
		must(s.Check(t.Context()))
	}
}

// compareWith rebuilds maps and clusters from the images' bytes, without hashing.
func (s *shelf) compareWith(model []modelImage, random *rand.Rand) error {
	v := must(s.View(s.t.Context()))
	defer v.Close()
	if files := must(os.ReadDir(filepath.Join(s.Dir, hashFolder))); len(v.Images) != len(model) || len(files) != len(model) {
		return fmt.Errorf("%d images and %d hash files, want %d", len(v.Images), len(files), len(model))
	}
	canonical, holders := map[string]cluster.Place{}, map[string][]int{}
	for i, m := range model {
		r := v.snapshot.Records[i]
		var want []cluster.Extent
		padded := append(slices.Clone(m.data), make([]byte, chunk.RoundUp(r.Size)-r.Size)...)
		for block := range int64(len(padded) / blockSize) {
			content := padded[block*blockSize:][:blockSize]
			if chunk.Zero(content) {
				continue
			}
			if _, ok := canonical[string(content)]; !ok {
				canonical[string(content)] = cluster.Place{Image: r.Number, Block: block}
			}
			holders[string(content)] = slices.Compact(append(holders[string(content)], i))
			want = cluster.Append(want, cluster.Extent{Block: block, Count: 1, To: canonical[string(content)]})
		}
		if got := slices.Collect(v.index.maps[r.Number].All()); r.Name != m.name || !slices.Equal(got, want) {
			return fmt.Errorf("%s has the map %v, and %s should have %v", r.Name, got, m.name, want)
		}
		if err := compareReads(v.Images[i].Content, m.data, random); err != nil {
			return fmt.Errorf("%s: %w", m.name, err)
		}
	}
	want, got := map[string]int64{}, map[string]int64{}
	for _, members := range holders {
		var numbers []int
		for _, i := range members {
			numbers = append(numbers, v.snapshot.Records[i].Number)
		}
		want[fmt.Sprint(numbers)]++
	}
	partition := v.index.maps.Partition()
	for c := range partition.Len() {
		got[fmt.Sprint(partition.Members(c))] = partition.Blocks(c)
	}
	if !maps.Equal(got, want) || partition.Len() != len(want) {
		return fmt.Errorf("clusters %v, want %v", got, want)
	}
	return nil
}

func compareReads(img image.Image, want []byte, random *rand.Rand) error {
	if got, err := readAll(img); err != nil || !bytes.Equal(got, want) {
		return errors.Join(errors.New("it reads back wrong"), err)
	}
	for range 10 {
		off, p := random.IntN(len(want)+1), bytes.Repeat([]byte{1}, random.IntN(5*blockSize))
		n, err := img.ReadAt(p, int64(off))
		if !bytes.Equal(p[:n], want[off:min(off+len(p), len(want))]) || (err != nil) != (n < len(p)) || err != nil && !errors.Is(err, io.EOF) {
			return fmt.Errorf("reading %d bytes at %d gave %d and %v", len(p), off, n, err)
		}
		data := must(img.NextData(int64(off)))
		if data.Len() == 0 {
			data.Start = img.Size()
		}
		if !chunk.Zero(want[off:data.Start]) || data.End > img.Size() {
			return fmt.Errorf("the data after %d is not %v", off, data)
		}
	}
	return nil
}

func TestDigestsAreThoseOfOverlays(t *testing.T) {
	s := newShelf(t)
	path := testimage.Write(t, s.path("sparse.img"), 1<<40+5, map[int64][]byte{3: testimage.Noise(1, 9000), 1 << 40: {1, 2}})
	file := must(image.Open(t.Context(), path, image.Options{}))
	defer file.Close()
	added := must(s.Add(t.Context(), Source{Path: path}))[0]
	if want := format.DigestString(must(hashtree.Of(t.Context(), file, 1, nil))); added.Digest != want || added.NonZero != 4*blockSize {
		t.Errorf("added %+v, want four blocks and %s", added, want)
	}
	must(s.Check(t.Context()))
}
