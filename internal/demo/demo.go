// Package demo makes a base disk and a launch disk to try ovc on. It needs no
// outside tool and no privilege.
package demo

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
)

const (
	kib = 1 << 10
	mib = 1 << 20

	downloadSize = 6 * mib
)

// Files of the base that the application has something to do with.
const (
	copiedPath   = "usr/lib/libruntime.so"
	embeddedPath = "usr/lib/libcodec.so"
	editedPath   = "var/lib/packages/index"
)

// Build writes base.img and launch.img into dir and returns their paths. Both
// are sparse raw disks of 256 MiB, with a GPT and one ext4 filesystem. The
// launch is the base after an application was downloaded and installed, and the
// download deleted. Files that exist already are an error, and are left alone.
func Build(dir string) (base, launch string, err error) {
	base, launch = filepath.Join(dir, "base.img"), filepath.Join(dir, "launch.img")
	if err := build(base, launch); err != nil {
		return "", "", fmt.Errorf("making the demo disks: %w", err)
	}
	return base, launch, nil
}

func build(base, launch string) error {
	v, err := newVolume()
	if err != nil {
		return err
	}
	g := newGenerator()
	system := systemFiles(g)
	if err := v.write(system); err != nil {
		return err
	}
	if err := v.disk.save(base); err != nil {
		return err
	}
	err = errors.Join(v.write(applicationFiles(g, system)), v.leaveDeleted(g.noise(downloadSize)))
	if err == nil {
		err = v.disk.save(launch)
	}
	if err != nil {
		return errors.Join(err, os.Remove(base))
	}
	return nil
}

// files maps paths to contents.
type files map[string][]byte

func systemFiles(g *generator) files {
	system := files{
		copiedPath:   g.program(3 * mib),
		embeddedPath: g.program(2 * mib),
		editedPath:   g.records(1 * mib),
	}
	for i := range 24 {
		name := fmt.Sprint(g.word(), i)
		system["usr/bin/"+name] = g.program(64*kib + g.random.IntN(640*kib))
		system["usr/share/doc/"+name+".txt"] = g.prose(16*kib + g.random.IntN(320*kib))
		system["etc/"+name+".conf"] = g.records(200 + g.random.IntN(6*kib))
	}
	return system
}

// applicationFiles has one example of each kind of change that ovc looks for.
func applicationFiles(g *generator, system files) files {
	edited := slices.Clone(system[editedPath])
	for range 40 {
		copy(edited[g.random.IntN(len(edited)):], g.word())
	}
	return files{
		"opt/app/server":         g.program(1200 * kib),
		"opt/app/manual.txt":     g.prose(300 * kib),
		"etc/app.conf":           g.records(3 * kib),
		"opt/app/libruntime.so":  system[copiedPath],
		"opt/app/plugins.bundle": slices.Concat(g.records(1237), system[embeddedPath], g.records(4*kib)),
		editedPath:               edited,
	}
}
