package corpus

import (
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"testing"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/testenv"
	"ovc.example/ovc/internal/testimage"
)

func TestClosest(t *testing.T) {
	s := newShelf(t)
	text, noise, small := testimage.Text(1, 60*blockSize), testimage.Noise(2, 40*blockSize), testimage.Noise(3, 2*blockSize)
	launch := slices.Concat(text, noise, small)
	s.add("launch", launch)
	s.add("copy", launch)
	s.add("text", text) // More blocks than noise has, but they compress.
	s.add("repeats", slices.Repeat(small, 100))
	s.add("moved", noise)
	s.add("aligned", slices.Concat(make([]byte, len(text)), noise, blocks(1, 2)))
	s.add("unrelated", blocks(1, 2, 3))
	file := must(image.Open(t.Context(), s.path("launch"), image.Options{}))
	defer file.Close()
	want := func(name string, launch Launch) {
		t.Helper()
		launch.File = file
		got := ""
		if base := must(s.Closest(t.Context(), launch)); base != nil {
			got = base.Name
		}
		if got != name {
			t.Errorf("the closest is %q, want %q", got, name)
		}
	}
	want("aligned", Launch{})
	want("text", Launch{Free: []image.Range{{Start: 60 * blockSize, End: 100 * blockSize}}})
	s.patch("aligned", 0, []byte{1})
	want("moved", Launch{})
	want("", Launch{SameSize: true})
	if !s.warned("passing over copy") || !s.warned("update aligned") {
		t.Errorf("the warnings are %q", s.warnings)
	}
	must(s.Remove(t.Context(), "text", "repeats", "moved", "aligned"))
	want("", Launch{})
}

func TestSurveyCounts(t *testing.T) {
	s := newShelf(t)
	s.add("gone", blocks(3, 1))
	s.add("a", blocks(1, 2, 2, 3, 4))
	s.add("b", blocks(0, 2, 1, 3, 5, 6))
	s.add("c", blocks(3))
	must(s.Remove(t.Context(), "gone"))
	got := must(s.Survey(t.Context()))
	const k = blockSize
	want := &Survey{
		Shared: [][]int64{{4 * k, 3 * k, k}, {3 * k, 5 * k, k}, {k, k, k}}, Exclusive: []int64{k, 2 * k, 0}, Occurrences: []int64{3, 2, 1}, Clusters: 4,
		Largest: []Cluster{{Members: []int{0, 1}, Bytes: 2 * k}, {Members: []int{1}, Bytes: 2 * k}, {Members: []int{0}, Bytes: k}, {Members: []int{0, 1, 2}, Bytes: k}},
		Images:  got.Images, Files: got.Files,
	}
	for _, path := range append(must(filepath.Glob(filepath.Join(s.Dir, hashFolder, "*"))), filepath.Join(s.Dir, catalogFile)) {
		want.IndexSize += must(os.Stat(path)).Size()
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v\nwant %+v", got, want)
	}
}

func TestSurveyOfRealFilesystems(t *testing.T) {
	testenv.Need(t, "mkfs.ext4", "debugfs")
	s := newShelf(t)
	s.write("root/usr/lib/app/plugins/common.so", testimage.Noise(1, 2<<20))
	s.write("root/old", testimage.Noise(2, 1<<20))
	for _, name := range []string{"one.img", "two.img"} {
		testenv.Run(t, "mkfs.ext4", "-q", "-b", "4096", "-d", s.path("root"), s.path(name), "32M")
		check(os.RemoveAll(s.path("root/old")))
	}
	testenv.Run(t, "debugfs", "-w", "-R", "rm /old", s.path("one.img"))
	must(s.Add(t.Context(), Source{Path: s.path("one.img")}, Source{Path: s.path("two.img")}))
	survey := must(s.Survey(t.Context()))
	if one := survey.Images[0]; one.NonZero-one.InUse != 1<<20 {
		t.Errorf("the deleted file is in use: %+v", one)
	}
	common, deleted := survey.Largest[0], survey.Largest[1]
	if common.Files[0] != (Part{"/usr/lib/app/plugins/common.so", 2 << 20}) || common.Folders[0].Path != "/usr/lib/app" || deleted.Folders[0] != (Part{"[free space]", 1 << 20}) {
		t.Errorf("the largest clusters are %+v and %+v", common, deleted)
	}
}
