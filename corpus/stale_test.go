//go:build unix

package corpus

import (
	"bytes"
	"errors"
	"os"
	"runtime"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"ovc.example/ovc/corpus/internal/hashfile"
	"ovc.example/ovc/internal/testenv"
)

// forged returns another block with the same checksum, by adding the CRC's polynomial.
func forged(t *testing.T, block []byte) []byte {
	other := slices.Clone(block)
	for i, b := range []byte{0x41, 0x06, 0x71, 0xdb, 0x01} {
		other[1000+i] ^= b
	}
	if hashfile.Sum(other) != hashfile.Sum(block) {
		t.Fatal("the checksums differ")
	}
	return other
}

func TestBlocksComeFromTheirCanonicalPlace(t *testing.T) {
	s := twoImages(t)
	images := s.view()
	s.patch("second.img", blockSize, blocks(7, 7))
	wantContent(t, images["second.img"], second)
}

func TestEqualChecksumsAreNotIdentity(t *testing.T) {
	s := twoImages(t)
	third := slices.Concat(forged(t, blocks(2)), blocks(5), forged(t, blocks(5)))
	s.add("third.img", third)
	wantContent(t, s.view()["third.img"], third)
}

func TestAnImageChangedBehindTheLibrarysBack(t *testing.T) {
	for name, change := range map[string]func(*shelf){
		"with its size and time kept": func(s *shelf) { s.patch("first.img", blockSize, []byte{7}) },
		"with its checksums kept too": func(s *shelf) { s.patch("first.img", blockSize, forged(t, blocks(2))) },
		"cut short":                   func(s *shelf) { check(os.Truncate(s.path("first.img"), blockSize)) },
	} {
		t.Run(name, func(t *testing.T) {
			s := twoImages(t)
			before := s.view()
			wantContent(t, before["second.img"], second)
			change(s)
			wantContent(t, before["second.img"], second)
			wantStale(t, before["first.img"])

			after := s.view()
			wantContent(t, after["second.img"], second)
			if after["first.img"] != nil || !s.warned("library update first.img") {
				t.Errorf("the changed image is served, or nobody was told: %q", s.warnings)
			}
			s.wantListed("first.img=changed second.img=ok")
			if images, err := s.Check(t.Context()); !errors.Is(err, ErrStale) || states(images) != "first.img=changed second.img=ok" {
				t.Errorf("Check gave %s and %v", states(images), err)
			}
			s.patch("second.img", blockSize, []byte{7})
			wantStale(t, before["second.img"])
		})
	}
}

// A page that is dirty in a shared mapping can change without the file's times.
// In /dev/shm it stays dirty for good.
func TestWritesThroughAMapping(t *testing.T) {
	parents := []string{os.TempDir()}
	if runtime.GOOS == "linux" {
		parents = append(parents, "/dev/shm")
	}
	for _, parent := range parents {
		for _, whileServed := range []bool{false, true} {
			s := newShelf(t)
			s.images = must(os.MkdirTemp(parent, "ovc-test"))
			t.Cleanup(func() { check(os.RemoveAll(s.images)) })
			file := must(os.OpenFile(s.write("first.img", first), os.O_RDWR, 0))
			memory := must(unix.Mmap(int(file.Fd()), 0, len(first), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED))
			t.Cleanup(func() { check(errors.Join(unix.Munmap(memory), file.Close())) })
			copy(memory, first)
			must(s.Add(t.Context(), Source{Path: file.Name()}))
			s.add("second.img", second)
			if !whileServed {
				memory[blockSize+7]++
			}
			images := s.view()
			wantContent(t, images["second.img"], second)
			memory[blockSize+7]++
			wantContent(t, images["second.img"], second)
			if img := images["first.img"]; img != nil {
				wantStale(t, img)
			}
			if _, err := s.Check(t.Context()); !errors.Is(err, ErrStale) {
				t.Errorf("Check gave %v", err)
			}
		}
	}
}

func TestReadsRacingWithWrites(t *testing.T) {
	s := twoImages(t)
	twin := forged(t, blocks(2))
	for range 10 {
		images, done := s.view(), make(chan struct{})
		go func() {
			defer close(done)
			for i := range 200 {
				s.patch("first.img", blockSize, [][]byte{twin, blocks(2)}[i%2])
			}
		}()
		for range 300 {
			got, err := readAll(images["first.img"])
			if err == nil && !bytes.Equal(got, first) || err != nil && !errors.Is(err, ErrStale) {
				t.Errorf("a read gave wrong bytes, or %v", err)
			}
		}
		<-done
	}
}

func TestAMovedImage(t *testing.T) {
	s := twoImages(t)
	before, digest := s.view(), must(s.List(t.Context()))[0].Digest
	check(os.Rename(s.path("first.img"), s.path("moved.img")))
	s.wantListed("first.img=missing second.img=ok")
	wantContent(t, before["first.img"], first)
	wantContent(t, s.view()["second.img"], second)
	if _, err := s.Find(t.Context(), digest); !errors.Is(err, ErrStale) {
		t.Errorf("Find gave %v", err)
	}
	if updated := must(s.Update(t.Context())); len(updated) > 0 || !s.warned("first.img is missing") {
		t.Errorf("updated %v with the warnings %q", updated, s.warnings)
	}
	must(s.Update(t.Context(), Source{Name: "first.img", Path: s.path("moved.img")}))
	s.wantListed("first.img=ok second.img=ok")
	found := must(s.Find(t.Context(), digest))
	defer found.Close()
	wantContent(t, found.Images[0].Content, first)
}

func TestATouchedImageIsStillServed(t *testing.T) {
	s := twoImages(t)
	check(os.Chmod(s.path("first.img"), 0o400))
	wantContent(t, s.view()["first.img"], first)
	must(s.Check(t.Context()))
}

func TestAChangedBackingFile(t *testing.T) {
	testenv.Need(t, "qemu-img")
	s := newShelf(t)
	s.write("backing.img", first)
	testenv.Run(t, "qemu-img", "create", "-q", "-f", "qcow2", "-F", "raw", "-b", "backing.img", s.path("top.qcow2"))
	must(s.Add(t.Context(), Source{Path: s.path("top.qcow2")}))
	top := s.view()["top.qcow2"]
	wantContent(t, top, first)
	s.patch("backing.img", blockSize, forged(t, blocks(2)))
	wantStale(t, top)
	s.wantListed("top.qcow2=changed")
}

func TestAnImageThatChangesWhileItIsAdded(t *testing.T) {
	s := twoImages(t)
	s.Progress = func(string, int64, int64) { s.patch("third.img", 0, []byte{7}) }
	if _, err := s.Add(t.Context(), Source{Path: s.write("fine.img", first)}, Source{Path: s.write("third.img", first)}); err == nil {
		t.Error("it was added")
	}
	s.wantListed("first.img=ok second.img=ok")
}
