package synth_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"ovc.example/ovc/compile"
	"ovc.example/ovc/synth"
)

func ExampleWrite() {
	dir := folderWithOverlay()
	defer os.RemoveAll(dir)
	overlay, err := os.Open(filepath.Join(dir, "launch.ovc"))
	check(err)
	defer overlay.Close()

	opts := synth.WriteOptions{Options: synth.Options{Base: filepath.Join(dir, "base.img")}}
	result, err := synth.Write(context.Background(), overlay, filepath.Join(dir, "copy.img"), opts)
	check(err)

	content, err := os.ReadFile(result.Images[0].Path)
	check(err)
	fmt.Println(string(content))
	// Output: the base, and an application
}

func ExampleVerify() {
	dir := folderWithOverlay()
	defer os.RemoveAll(dir)
	overlay, err := os.Open(filepath.Join(dir, "launch.ovc"))
	check(err)
	defer overlay.Close()

	_, err = synth.Verify(context.Background(), overlay, synth.Options{Base: filepath.Join(dir, "launch.img")})

	fmt.Println("wrong base:", errors.Is(err, synth.ErrWrongBase))
	// Output: wrong base: true
}

// folderWithOverlay returns a new folder with base.img, launch.img and launch.ovc.
func folderWithOverlay() string {
	dir, err := os.MkdirTemp("", "example")
	check(err)
	base, launch := filepath.Join(dir, "base.img"), filepath.Join(dir, "launch.img")
	check(os.WriteFile(base, []byte("the base"), 0o644))
	check(os.WriteFile(launch, []byte("the base, and an application"), 0o644))
	_, err = compile.Run(context.Background(), compile.Options{Disk: launch, Base: base})
	check(err)
	return dir
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
