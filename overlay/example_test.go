package overlay_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"ovc.example/ovc/compile"
	"ovc.example/ovc/overlay"
)

func ExampleRead() {
	dir, err := os.MkdirTemp("", "example")
	check(err)
	defer os.RemoveAll(dir)
	check(os.WriteFile(filepath.Join(dir, "blank.img"), make([]byte, 8192), 0o644))
	summary, err := compile.Run(context.Background(), compile.Options{Disk: filepath.Join(dir, "blank.img")})
	check(err)
	file, err := os.Open(summary.Output)
	check(err)
	defer file.Close()

	info, err := overlay.Read(file, overlay.Options{})
	check(err)

	for _, img := range info.Images {
		fmt.Printf("%s %s: %d bytes of zeros\n", img.Role, img.Name, img.Sources.Zero)
	}
	// Output: disk blank.img: 8192 bytes of zeros
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
