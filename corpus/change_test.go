//go:build unix

package corpus

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	bolt "go.etcd.io/bbolt"
)

// asWriter makes the test binary change the library in that folder until it is killed.
const asWriter = "CORPUS_TEST_WRITER"

func TestMain(m *testing.M) {
	if dir := os.Getenv(asWriter); dir != "" {
		rotate(dir)
	}
	os.Exit(m.Run())
}

// rotate adds images in pairs, and removes the oldest pair, which owns what all share.
func rotate(dir string) {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	l := &Library{Dir: filepath.Join(dir, "library")}
	fmt.Println("started")
	for {
		images, _ := l.List(ctx)
		if len(images) == 6 {
			must(l.Remove(ctx, images[0].Name, images[1].Name))
		} else {
			pair := 0
			for slices.ContainsFunc(images, func(img Image) bool { return img.Name == fmt.Sprint(pair, "a") }) {
				pair++
			}
			must(l.Add(ctx, Source{Path: filepath.Join(dir, fmt.Sprint(pair, "a"))}, Source{Path: filepath.Join(dir, fmt.Sprint(pair, "b"))}))
		}
		fmt.Println("changed")
	}
}

func TestKillsLeaveAllOrNothing(t *testing.T) {
	s, contents := newShelf(t), map[string][]byte{}
	s.Dir = s.path("library")
	for i := range 6 {
		name := fmt.Sprint(i/2, "ab"[i%2:][:1])
		contents[name] = blocks(slices.Concat(series(1, 20), series(15*i, 40))...)
		s.write(name, contents[name])
	}
	random, leftovers := rand.New(rand.NewPCG(1, 2)), 0
	for kills := 0; kills < 40 || leftovers == 0; kills++ {
		if kills == 1000 {
			t.Fatal("no kill came in the middle of a change")
		}
		writer := exec.Command(must(os.Executable()))
		writer.Env, writer.Stderr = append(os.Environ(), asWriter+"="+s.images), os.Stderr
		out := must(writer.StdoutPipe())
		check(writer.Start())
		// The first change shows how long one takes. Early kills aim at the library's creation.
		span := 2 * time.Millisecond
		must(fmt.Fscanln(out, new(string)))
		if start := time.Now(); kills > 5 {
			must(fmt.Fscanln(out, new(string)))
			span = time.Since(start)
		}
		time.Sleep(time.Duration(random.Float64() * 2 * float64(span)))
		check(writer.Process.Kill())
		if _ = writer.Wait(); writer.ProcessState.Exited() {
			t.Fatal("the writer failed")
		}
		images, err := s.Check(t.Context())
		if kills <= 5 && err != nil && strings.Contains(err.Error(), "no library") {
			continue
		}
		if err != nil || len(images)%2 != 0 {
			t.Fatalf("after kill %d the library has %s: %v", kills, states(images), err)
		}
		for name, img := range s.view() {
			wantContent(t, img, contents[name])
		}
		leftovers += len(must(os.ReadDir(filepath.Join(s.Dir, hashFolder)))) - len(images)
	}
	must(s.Update(t.Context()))
	if files, images := must(os.ReadDir(filepath.Join(s.Dir, hashFolder))), must(s.List(t.Context())); len(files) != len(images) {
		t.Errorf("%d hash files remain for %d images", len(files), len(images))
	}
}

func TestWritersTakeTurnsAndReadersDoNotWait(t *testing.T) {
	s := twoImages(t)
	served := s.view()
	slow, started, proceed := *s.Library, make(chan struct{}), make(chan struct{})
	hold := sync.OnceFunc(func() { close(started); <-proceed })
	slow.Progress = func(string, int64, int64) { hold() }
	var writers sync.WaitGroup
	writers.Go(func() { must(slow.Add(t.Context(), Source{Path: s.write("third.img", second)})) })
	<-started

	s.wantListed("first.img=ok second.img=ok")
	if _, err := (&Library{Dir: s.Dir, NoWait: true}).Remove(t.Context(), "first.img"); !errors.Is(err, ErrBusy) {
		t.Errorf("a second writer got %v", err)
	}
	patient := Library{Dir: s.Dir, Warn: func(string) { close(proceed) }}
	must(patient.Remove(t.Context(), "first.img", "third.img"))
	writers.Wait()
	s.wantListed("second.img=ok")

	// The view outlives the hash files that it opened.
	s.patch("first.img", blockSize, []byte{7})
	wantContent(t, served["second.img"], second)
}

func TestAddingFolders(t *testing.T) {
	s := newShelf(t)
	s.Dir = s.path("library")
	for _, name := range []string{"a.img", "vm/a.img", "notes.txt", ".hidden/b.img"} {
		s.write(name, first)
	}
	s.write("vm/disk", make([]byte, 1<<20))
	s.write("other.img", []byte("KDMV"))
	must(s.Add(t.Context(), Source{Path: s.images}))
	if again := must(s.Add(t.Context(), Source{Path: s.images})); len(again) > 0 || !s.warned("notes.txt") || !s.warned("VMDK") {
		t.Errorf("added %v again, with the warnings %q", again, s.warnings)
	}
	if _, err := s.Add(t.Context(), Source{Path: s.path("notes.txt")}, Source{Path: s.write("new/a.img", second)}); err == nil {
		t.Error("two images got one name")
	}
	must(s.Add(t.Context(), Source{Path: s.path("new"), Name: "newer"}))
	if _, err := s.Remove(t.Context(), "a.img", "absent"); err == nil {
		t.Error("an absent image was removed")
	}
	s.wantListed("a.img=ok vm/a.img=ok vm/disk=ok newer/a.img=ok")
}

func TestAnotherFormatVersionIsRefused(t *testing.T) {
	s := twoImages(t)
	db := must(bolt.Open(filepath.Join(s.Dir, catalogFile), 0o666, nil))
	check(db.Update(func(tx *bolt.Tx) error { return tx.Bucket([]byte("library")).Put([]byte("version"), []byte("2")) }))
	check(db.Close())
	if _, err := s.Remove(t.Context(), "first.img"); err == nil || !strings.Contains(err.Error(), `version "2"`) {
		t.Errorf("got %v", err)
	}
}

func TestDamageToTheLibraryNeverGivesWrongBytes(t *testing.T) {
	s := twoImages(t)
	want := map[string][]byte{"first.img": first, "second.img": second}
	for _, path := range append(must(filepath.Glob(filepath.Join(s.Dir, hashFolder, "*"))), filepath.Join(s.Dir, catalogFile)) {
		whole := must(os.ReadFile(path))
		damaged := [][]byte{nil, whole[:len(whole)/4]}
		for i := 0; i < len(whole); i += 3 {
			if whole[i] != 0 {
				damaged = append(damaged, slices.Concat(whole[:i], []byte{whole[i] ^ 0x10}, whole[i+1:]))
			}
		}
		for i, content := range damaged {
			check(os.WriteFile(path, content, 0o666))
			_, err := s.Check(t.Context())
			// Much of a bbolt file is old pages.
			if !errors.Is(err, ErrDamaged) && (filepath.Base(path) != catalogFile || i == 0) {
				t.Fatalf("%s, damage %d: Check gave %v", path, i, err)
			}
			v, err := s.View(t.Context())
			if err != nil {
				continue
			}
			for _, img := range v.Images {
				if got, err := readAll(img.Content); err == nil && !bytes.Equal(got, want[img.Name]) {
					t.Fatalf("%s, damage %d: %s reads wrong", path, i, img.Name)
				}
			}
			v.Close()
		}
		check(os.WriteFile(path, whole, 0o666))
	}
}
