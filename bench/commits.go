package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"ovc.example/ovc/internal/storage/storagetest"
	"ovc.example/ovc/internal/testimage"
	"ovc.example/ovc/synth"
)

const (
	fleetDiskSize  = 64 << 20
	fleetWriteSize = 1 << 20
	fleetApp       = "s3://" + storagetest.Bucket + "/apps/app.ovc"
)

var fleetSize = flag.Int("instances", 100, "the `number` of instances in the commits suite")

var commitsSuite = suite{name: "commits", about: "many instances commit to S3 at once", run: func(ctx context.Context, l *lab) error {
	return l.inTempDir(func(dir string) error { return l.runCommits(ctx, dir) })
}}

// fleet is instances of one overlay in S3, whose files are all in dir.
type fleet struct {
	program, dir string
	env          []string
	launch       []byte
}

func (f *fleet) path(name string) string { return filepath.Join(f.dir, name) }

func (f *fleet) ovc(ctx context.Context, args ...string) error {
	cmd := command(ctx, append([]string{f.program}, args...)...)
	cmd.Dir, cmd.Env = f.dir, f.env
	if output, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("ovc %s: %w\n%s", strings.Join(args, " "), err, output)
	}
	return nil
}

// each calls do for every instance, with so many calls at once.
func (f *fleet) each(atOnce int, do func(number int, name, snapshot string) error) error {
	var group errgroup.Group
	group.SetLimit(atOnce)
	for number := range *fleetSize {
		name := fmt.Sprintf("vm%d", number)
		group.Go(func() error { return do(number, name, "s3://"+storagetest.Bucket+"/vms/"+name+".ovc") })
	}
	return group.Wait()
}

// fleetWrite is what an instance writes, and where. No two write the same, and it does not compress.
func fleetWrite(number int) (data []byte, off int64) {
	return testimage.Noise(uint64(1000+number), fleetWriteSize), int64(number) * 123 * 4096 % (fleetDiskSize - fleetWriteSize)
}

func (l *lab) runCommits(ctx context.Context, dir string) (err error) {
	if *fleetSize < 1 {
		return errors.New("-instances must be at least 1")
	}
	f := &fleet{dir: dir}
	if f.program, err = l.ovc(ctx); err != nil {
		return err
	}
	server, err := storagetest.StartS3(ctx, f.path("store"))
	if err != nil {
		return err
	}
	defer server.Close()
	f.env = slices.Concat(storagetest.Environ(dir), server.Env, []string{"OVC_CACHE=" + f.path("cache"), "OVC_LIBRARY="})
	log.Printf("commits: preparing %d instances", *fleetSize)
	if err := f.prepare(ctx); err != nil {
		return err
	}
	before, err := folderSize(f.path("store"))
	if err != nil {
		return err
	}
	start := time.Now()
	if err := f.each(*fleetSize, func(_ int, name, snapshot string) error {
		return f.ovc(ctx, "commit", name, "--base", "base.img", "-o", snapshot)
	}); err != nil {
		return err
	}
	took := time.Since(start)
	after, err := folderSize(f.path("store"))
	if err != nil {
		return err
	}
	log.Print("commits: reading back")
	if err := f.readBack(ctx); err != nil {
		return err
	}
	written := int64(*fleetSize) * fleetWriteSize
	t := newTable("Commits to S3 at once (all read back bit for bit)", "Instances", "Bytes written", "Store grew by", "Against written (target 1.1)", "Wall s")
	t.add(grouped(int64(*fleetSize)), grouped(written), grouped(after-before), fmt.Sprintf("%.4fx", float64(after-before)/float64(written)), seconds(took.Seconds()))
	fmt.Println(t)
	return nil
}

// prepare publishes an overlay, clones it from there and writes to the clones.
func (f *fleet) prepare(ctx context.Context) error {
	f.launch = make([]byte, fleetDiskSize)
	copy(f.launch, testimage.Text(1, 8<<20))
	if err := os.WriteFile(f.path("base.img"), f.launch, 0o644); err != nil {
		return err
	}
	copy(f.launch[16<<20:], testimage.Text(2, 4<<20))
	if err := os.WriteFile(f.path("launch.img"), f.launch, 0o644); err != nil {
		return err
	}
	if err := f.ovc(ctx, "compile", "launch.img", "--base", "base.img", "-o", "app.ovc"); err != nil {
		return err
	}
	if err := f.ovc(ctx, "push", "app.ovc", fleetApp); err != nil {
		return err
	}
	return f.each(2, func(number int, name, _ string) error {
		if err := f.ovc(ctx, "clone", fleetApp, name); err != nil {
			return err
		}
		// This process has no credentials, and the local file has the same digest.
		opts := synth.Options{Base: f.path("base.img"), CacheDir: f.path("cache")}
		device, err := synth.Open(ctx, f.path("app.ovc"), synth.DeviceOptions{Options: opts, Instance: f.path(name)})
		if err != nil {
			return err
		}
		_, err = device.Images()[0].WriteAt(fleetWrite(number))
		return errors.Join(err, device.Close())
	})
}

// readBack synthesizes each snapshot from the store.
func (f *fleet) readBack(ctx context.Context) error {
	return f.each(2, func(number int, name, snapshot string) error {
		out := f.path(name + ".img")
		defer os.RemoveAll(out)
		if err := f.ovc(ctx, "synth", snapshot, "--base", "base.img", "-o", out); err != nil {
			return err
		}
		got, err := os.ReadFile(out)
		want := slices.Clone(f.launch)
		data, off := fleetWrite(number)
		if copy(want[off:], data); err == nil && string(got) != string(want) {
			return fmt.Errorf("%s reads back wrong", snapshot)
		}
		return err
	})
}
