package main

import (
	"context"
	"flag"
	"log"
	"os"
	"path/filepath"
	"slices"

	"ovc.example/ovc/compile"
	"ovc.example/ovc/internal/vm"
)

// mode is a way to run ovc compile.
type mode struct {
	name  string
	flags []string
}

var (
	exactMode   = mode{"exact", []string{"--exact"}}
	defaultMode = mode{"default", nil}
	bestMode    = mode{"best", []string{"--best"}}

	chosenModes = listFlag("modes", "the ways to compile", []mode{exactMode, defaultMode, bestMode})
	programFlag = flag.String("ovc", "", "measure this `program` instead of building ./cmd/ovc")
)

func (m mode) String() string { return m.name }

// pair is a launch VM and its base: two folders, and the launch VM's files.
type pair struct {
	base, launch string
	files        []string
}

// compiled is an overlay and what making it cost.
type compiled struct {
	path  string
	bytes int64
	cost
}

// ovc returns the program to measure, building it on first use.
func (l *lab) ovc(ctx context.Context) (string, error) {
	if *programFlag != "" {
		return filepath.Abs(*programFlag)
	}
	program := filepath.Join(l.scratch, "ovc")
	if _, err := os.Stat(program); err == nil {
		return program, nil
	}
	log.Print("building ovc")
	_, err := run(ctx, "env", "CGO_ENABLED=0", "go", "build", "-o", program, "ovc.example/ovc/cmd/ovc")
	return program, err
}

// pair builds the workload's VMs if need be.
func (l *lab) pair(ctx context.Context, w workload) (pair, error) {
	dir, err := l.launch(ctx, w)
	return pair{l.path(baseFolder), dir, w.files()}, err
}

func (p pair) hasMemory() bool { return slices.Contains(p.files, vm.MemoryFile) }

// baseFlags names the base to ovc.
func (p pair) baseFlags() []string {
	flags := []string{"--base", filepath.Join(p.base, vm.DiskFile)}
	if p.hasMemory() {
		flags = append(flags, "--base-memory", filepath.Join(p.base, vm.MemoryFile))
	}
	return flags
}

func (p pair) inputs() []string { return append(within(p.base, p.files), within(p.launch, p.files)...) }

// noisySeconds is the time under which a compile is given as a median of runs.
const noisySeconds = 3

// overlay compiles a workload, once in a run for each mode name.
func (l *lab) overlay(ctx context.Context, w workload, m mode) (compiled, error) {
	name := w.name + "-" + m.name + ".ovc"
	if c, ok := l.overlays[name]; ok {
		return c, nil
	}
	p, err := l.pair(ctx, w)
	if err != nil {
		return compiled{}, err
	}
	log.Printf("compiling %s, %s", w, m)
	path := filepath.Join(l.scratch, name)
	c, err := l.compile(ctx, p, path, m.flags...)
	if err == nil && c.Wall < noisySeconds {
		c.cost, err = medianOfRuns(func() (cost, error) {
			again, err := l.compile(ctx, p, path, m.flags...)
			return again.cost, err
		})
	}
	if err == nil {
		l.overlays[name] = c
	}
	return c, err
}

// compile measures ovc compile.
func (l *lab) compile(ctx context.Context, p pair, overlay string, flags ...string) (compiled, error) {
	args := []string{"compile", filepath.Join(p.launch, vm.DiskFile), "-o", overlay, "--force"}
	if p.hasMemory() {
		args = append(args, "--memory", filepath.Join(p.launch, vm.MemoryFile), "--attach", filepath.Join(p.launch, vm.StateFile))
	}
	c, err := l.measureOVC(ctx, p, append(args, flags...))
	if err != nil {
		return compiled{}, err
	}
	size, err := fileSize(overlay)
	return compiled{overlay, size, c}, err
}

// compileOptions are those of compile, for a compile in this process.
func (p pair) compileOptions(overlay string) compile.Options {
	opts := compile.Options{Disk: filepath.Join(p.launch, vm.DiskFile), Base: filepath.Join(p.base, vm.DiskFile), Output: overlay, Force: true}
	if p.hasMemory() {
		opts.Memory, opts.BaseMemory = filepath.Join(p.launch, vm.MemoryFile), filepath.Join(p.base, vm.MemoryFile)
		opts.Attachments = []string{filepath.Join(p.launch, vm.StateFile)}
	}
	return opts
}

// synth measures ovc synth. The launch VM's files come out in the folder dir, which is emptied first.
func (l *lab) synth(ctx context.Context, p pair, overlay, dir string) (cost, error) {
	if err := os.RemoveAll(dir); err != nil {
		return cost{}, err
	}
	output := dir
	if len(p.files) == 1 { // Then ovc wants the name of a file.
		if err := os.Mkdir(dir, 0o755); err != nil {
			return cost{}, err
		}
		output = filepath.Join(dir, p.files[0])
	}
	return l.measureOVC(ctx, p, []string{"synth", overlay, "-o", output})
}

func (l *lab) measureOVC(ctx context.Context, p pair, args []string) (cost, error) {
	program, err := l.ovc(ctx)
	if err != nil {
		return cost{}, err
	}
	if err := settle(ctx, p.inputs()...); err != nil {
		return cost{}, err
	}
	return l.measure(ctx, slices.Concat([]string{program}, args, p.baseFlags())...)
}

// requireExact fails unless dir holds the launch VM bit for bit.
func (p pair) requireExact(ctx context.Context, dir string) error {
	for _, name := range p.files {
		if err := requireSame(ctx, filepath.Join(p.launch, name), filepath.Join(dir, name)); err != nil {
			return err
		}
	}
	return nil
}
