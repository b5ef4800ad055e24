package compile_test

import (
	"bytes"
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"ovc.example/ovc/compile"
)

func ExampleRun() {
	dir, err := os.MkdirTemp("", "example")
	check(err)
	defer os.RemoveAll(dir)
	base, launch := filepath.Join(dir, "base.img"), filepath.Join(dir, "launch.img")
	system := bytes.Repeat([]byte("operating system"), 1<<16)
	check(os.WriteFile(base, system, 0o644))
	check(os.WriteFile(launch, append(system, "application"...), 0o644))

	summary, err := compile.Run(context.Background(), compile.Options{Disk: launch, Base: base})
	check(err)

	sources := summary.Overlay.Sources
	fmt.Printf("%s: %d bytes unchanged, %d stored\n", filepath.Base(summary.Output), sources.Unchanged, sources.Stored)
	// Output: launch.ovc: 1048576 bytes unchanged, 11 stored
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
