package main

import (
	"errors"
	"fmt"
	"strconv"

	"github.com/spf13/cobra"

	"ovc.example/ovc/internal/atomicfile"
	"ovc.example/ovc/internal/cache"
	"ovc.example/ovc/internal/display"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/synth"
)

// parsed is a flag whose text is checked as it is set, so that a bad value is a usage error.
type parsed[T any] struct {
	value *T
	kind  string
	parse func(string) (T, error)
}

func (p parsed[T]) String() string { return "" }
func (p parsed[T]) Type() string   { return p.kind }

func (p parsed[T]) Set(text string) (err error) {
	*p.value, err = p.parse(text)
	return err
}

// pathFlag refuses an empty path, which is mostly a variable that a script forgot to set.
func pathFlag(cmd *cobra.Command, value *string, name, shorthand, usage string) {
	cmd.Flags().VarP(parsed[string]{value, "path", func(text string) (string, error) {
		if text == "" {
			return "", errors.New("the path is empty")
		}
		return atomicfile.Plain(text), nil
	}}, name, shorthand, usage)
}

func sizeFlag(cmd *cobra.Command, value *int64, name, usage string) {
	cmd.Flags().Var(parsed[int64]{value, "size", display.ParseSize}, name, usage)
}

const maxThreads = 256

func threadsFlag(cmd *cobra.Command, value *int) {
	cmd.Flags().Var(parsed[int]{value, "count", func(text string) (int, error) {
		n, err := strconv.Atoi(text)
		if err != nil || n < 0 || n > maxThreads {
			return 0, fmt.Errorf("give a number from 1 to %d, or 0 for one a core", maxThreads)
		}
		return n, nil
	}}, "threads", "number of threads (default: one a core)")
}

func outsideBackingFlag(cmd *cobra.Command, value *bool) {
	cmd.Flags().BoolVar(value, "allow-outside-backing", false, "follow qcow2 backing files outside the image's folder")
}

func digestFlag(cmd *cobra.Command, value *string) {
	cmd.Flags().Var(parsed[string]{value, "digest", func(text string) (string, error) {
		if text == "" {
			return "", errors.New("the digest is empty")
		}
		_, err := format.ParsePin(text)
		return text, err
	}}, "digest", "refuse an overlay that does not have this digest")
}

func baseFlags(cmd *cobra.Command, disk, memory, diskFormat, memoryFormat *string, outsideBacking *bool) {
	pathFlag(cmd, disk, "base", "", "the base VM's disk, or an overlay that makes the base")
	pathFlag(cmd, memory, "base-memory", "", "the base VM's memory file")
	formatFlag(cmd, diskFormat, "base-format", "the base disk")
	memoryFormatFlag(cmd, memoryFormat, "base-memory-format", "the base memory")
	outsideBackingFlag(cmd, outsideBacking)
}

// runtimeFlags are those of every command that reads an overlay with its base.
func runtimeFlags(cmd *cobra.Command, opts *synth.Options) {
	baseFlags(cmd, &opts.Base, &opts.BaseMemory, &opts.BaseOptions.Format, &opts.BaseMemoryFormat, &opts.BaseOptions.AllowOutsideBacking)
	findBaseFlag(cmd, opts)
	parentFlag(cmd, &opts.Parents)
	digestFlag(cmd, &opts.Digest)
	threadsFlag(cmd, &opts.Threads)
}

func parentFlag(cmd *cobra.Command, locations *[]string) {
	cmd.Flags().StringArrayVar(locations, "parent", nil, "the path or URL of an `overlay` that this one descends from, if it is not beside it (repeatable)")
}

// cacheFlags choose the cache of a command that keeps what it fetches.
type cacheFlags struct{ noCache bool }

func (f *cacheFlags) addCacheTo(cmd *cobra.Command, opts *synth.Options) {
	pathFlag(cmd, &opts.CacheDir, "cache", "", "the cache's folder (default: $OVC_CACHE, or ovc in the user's cache folder)")
	sizeFlag(cmd, &opts.CacheSize, "cache-size", "the most that the cache may take (default 4GiB)")
	cmd.Flags().BoolVar(&f.noCache, "no-cache", false, "use no cache")
	cmd.MarkFlagsMutuallyExclusive("no-cache", "cache")
	cmd.MarkFlagsMutuallyExclusive("no-cache", "cache-size")
}

func (f cacheFlags) chooseCache(opts *synth.Options) {
	if opts.CacheDir == "" && !f.noCache {
		opts.CacheDir = cache.DefaultDir()
	}
}

// overlayOutputFlags name the overlay that a command writes.
func overlayOutputFlags(cmd *cobra.Command, out *string, force *bool, whose string) {
	pathFlag(cmd, out, "output", "o", whose+"'s path or URL")
	_ = cmd.MarkFlagRequired("output")
	cmd.Flags().BoolVarP(force, "force", "f", false, "replace an existing output")
}

func bestFlag(cmd *cobra.Command, value *bool) {
	cmd.Flags().BoolVar(value, "best", false, "compress harder and more slowly")
}

func noNotesFlag(cmd *cobra.Command, value *bool) {
	cmd.Flags().BoolVar(value, "no-notes", false, "leave out the file names and costs that ovc report shows")
}

func profileFlag(cmd *cobra.Command, paths *[]string) {
	cmd.Flags().StringArrayVar(paths, "profile", nil, "put first what this `trace` from --record touches (repeatable)")
}
