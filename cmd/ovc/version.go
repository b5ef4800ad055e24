package main

import (
	"fmt"
	"io"
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"

	"ovc.example/ovc/internal/format"
)

// release is set by scripts/release, through the linker.
var release string

// version is that of the release, or else the module's as the Go toolchain recorded it.
func version() string {
	if release != "" {
		return release
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" && info.Main.Version != "(devel)" {
		return info.Main.Version
	}
	return "devel"
}

type versionInfo struct {
	Version  string `json:"version"`
	Format   int    `json:"format"`
	Go       string `json:"go"`
	Platform string `json:"platform"`
}

func (a *app) versionCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "version",
		Short: "Print the version of ovc and of its file format",
		Args:  arguments(),
		RunE: func(*cobra.Command, []string) error {
			info := versionInfo{version(), format.Version, runtime.Version(), runtime.GOOS + "/" + runtime.GOARCH}
			return show(a, info, func(w io.Writer, info versionInfo) {
				fmt.Fprintf(w, "ovc %s, overlay format %d, %s %s\n", info.Version, info.Format, info.Go, info.Platform)
			})
		},
	}
}
