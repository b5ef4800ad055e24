package main

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/display"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/inspect"
	"ovc.example/ovc/internal/instance"
	"ovc.example/ovc/internal/ranges"
	"ovc.example/ovc/memscan"
	"ovc.example/ovc/overlay"
	"ovc.example/ovc/semantic"
)

func (a *app) inspectCommand() *cobra.Command {
	var imageOptions image.Options
	var overlayOptions overlay.Options
	var parents []string
	cmd := &cobra.Command{
		Use:   "inspect FILE",
		Short: "Describe an overlay, an instance, a disk or a memory snapshot",
		Long: `Describe an overlay (its images, bases, digests and ancestors), an instance (its
writes and overlay), a disk (its volumes, used and free) or a memory snapshot (its
container, kernel and pages). The content tells which it is.`,
		Args: arguments("FILE"),
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			var result *inspect.Result
			switch {
			case instance.Is(args[0]):
				result, err = inspect.Instance(cmd.Context(), args[0], parents)
			case imageOptions.Format == "" && (isStream(args[0]) || overlayOptions.Digest != "" || format.IsOverlay(args[0])):
				err = a.readOverlay(cmd.Context(), args[0], func(r io.Reader) (err error) {
					result, err = inspect.Overlay(cmd.Context(), r, args[0], parents, overlayOptions)
					return err
				})
			default:
				imageOptions.Progress = a.progress()
				result, err = inspect.Image(cmd.Context(), args[0], imageOptions)
			}
			if err != nil {
				return err
			}
			return show(a, result, printInspected)
		},
	}
	formatFlag(cmd, &imageOptions.Format, "format", "FILE")
	outsideBackingFlag(cmd, &imageOptions.AllowOutsideBacking)
	parentFlag(cmd, &parents)
	digestFlag(cmd, &overlayOptions.Digest)
	cmd.MarkFlagsMutuallyExclusive("format", "digest")
	return cmd
}

func printInspected(w io.Writer, result *inspect.Result) {
	if result.Overlay != nil {
		printOverlay(w, result.Overlay, result.Lineage)
		return
	}
	if writes := result.Instance; writes != nil {
		fmt.Fprintf(w, "Instance: %s written, %s zeroed\n", display.Bytes(writes.Written), display.Bytes(writes.Zeroed))
		printLineage(w, result.Lineage)
		return
	}
	file := result.Image
	title := map[string]string{"disk": "Disk", "memory": "Memory", "unknown": "Neither a disk nor a kernel's memory that ovc knows"}[result.Type]
	fmt.Fprintf(w, "%s: %s, %s, %s allocated\n", title, file.Format, display.Bytes(file.Size), display.Bytes(file.Allocated))
	if file.Backing != "" {
		fmt.Fprintf(w, "Backing file: %s\n", display.Text(file.Backing))
	}
	if len(file.Parts) > 0 {
		table := display.Table{Align: "l"}
		for _, part := range file.Parts {
			table.Row(part.Name, display.Bytes(part.Bytes), display.Share(part.Bytes, file.Size))
		}
		fmt.Fprintln(w)
		table.Print(w)
		fmt.Fprintf(w, "\nRAM: %s\n", display.Bytes(file.RAM))
	}
	switch {
	case result.Disk != nil:
		printDisk(w, result.Disk)
	case result.Memory != nil:
		printMemory(w, result.Memory, cmp.Or(file.RAM, file.Size))
	}
}

func printLineage(w io.Writer, ancestors []inspect.Ancestor) {
	if len(ancestors) == 0 {
		return
	}
	fmt.Fprintln(w, "\nLineage, the parent first:")
	table := display.Table{Align: "lrl"}
	for _, ancestor := range ancestors {
		size := display.Bytes(ancestor.Size)
		if ancestor.Missing {
			size = "missing"
		}
		table.Row(ancestor.Location, size, ancestor.Digest)
	}
	table.Print(w)
}

func printOverlay(w io.Writer, info *overlay.Info, ancestors []inspect.Ancestor) {
	fmt.Fprintf(w, "Overlay: %s, format %d, %d segments\nDigest: %s\n", display.Bytes(info.Size), info.Version, info.Segments, info.Digest)
	if len(info.Features) > 0 {
		fmt.Fprintf(w, "Features: %s\n", strings.Join(info.Features, ", "))
	}
	printLineage(w, ancestors)
	fmt.Fprintln(w)
	table := display.Table{Align: "lllrl"}
	for _, base := range info.Bases {
		table.Row("needs", base.Role, base.Name, display.Bytes(base.Size), base.Digest)
	}
	for _, img := range info.Images {
		table.Row("makes", img.Role, img.Name, display.Bytes(img.Size), img.Digest)
	}
	table.Print(w)
	fmt.Fprintln(w)
	printSources(w, info)
}

func printDisk(w io.Writer, disk *semantic.Disk) {
	fmt.Fprintf(w, "Partition table: %s\n\n", cmp.Or(disk.Table, "none"))
	table := display.Table{Align: "lllrrrrl"}
	table.Row("volume", "kind", "label", "start", "size", "used", "free")
	var add func(volumes []semantic.Volume, indent string)
	add = func(volumes []semantic.Volume, indent string) {
		for _, v := range volumes {
			used, free, kept := "-", "-", ""
			if v.Used+v.Free > 0 {
				used, free = display.Bytes(v.Used), display.Bytes(v.Free)
			}
			if v.Kept != "" {
				kept = "kept whole: " + v.Kept
			}
			table.Row(indent+v.Name, v.Kind, v.Label, display.Bytes(v.Start), display.Bytes(v.Size), used, free, kept)
			add(v.Children, indent+"  ")
		}
	}
	add(disk.Volumes, "")
	table.Print(w)
}

func printMemory(w io.Writer, memory *memscan.Memory, size int64) {
	fmt.Fprintf(w, "Kernel: %s\n\n", display.Text(cmp.Or(memory.Kernel, "none found")))
	table := display.Table{Align: "l"}
	for _, class := range slices.SortedFunc(maps.Keys(memory.Bytes), func(a, b memscan.Class) int {
		return cmp.Or(cmp.Compare(memory.Bytes[b], memory.Bytes[a]), cmp.Compare(a, b))
	}) {
		table.Row(string(class), display.Bytes(memory.Bytes[class]), display.Share(memory.Bytes[class], size))
	}
	table.Print(w)
	fmt.Fprintf(w, "\nProven free: %s\n", display.Bytes(ranges.Set(memory.Free).Bytes()))
	if memory.Kept != "" {
		fmt.Fprintf(w, "Kept: %s\n", display.Text(memory.Kept))
	}
}
