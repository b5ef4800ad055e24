package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

const release = "bookworm"

// heldBack names one binary of each source package that the base keeps at its
// previous version, so that there is something to upgrade.
var heldBack = map[string]string{
	"apt": "apt", "curl": "curl", "glibc": "libc6", "openssh": "openssh-server",
	"openssl": "libssl3", "perl": "perl-base", "systemd": "systemd",
}

// aptSources returns the files in which this machine names its Debian archives.
func aptSources(ctx context.Context) ([]string, error) {
	entries, err := run(ctx, "apt-get", "indextargets", "--format", "$(CODENAME) $(SOURCESENTRY)", "Created-By: Packages", "Origin: Debian")
	if err != nil {
		return nil, err
	}
	var files []string
	for _, entry := range regexp.MustCompile(`(?m)^`+release+`\S* (.*):\d+$`).FindAllStringSubmatch(entries, -1) {
		files = append(files, entry[1])
	}
	if files == nil {
		return nil, errors.New("apt knows no archive of Debian 12; run apt-get update on a Debian 12 machine")
	}
	slices.Sort(files)
	return slices.Compact(files), nil
}

// aptTransport returns this machine's settings for reaching its archives, such as proxies.
func aptTransport(ctx context.Context) (string, error) {
	config, err := run(ctx, "apt-config", "dump", "--no-empty")
	settings := regexp.MustCompile(`(?mi)^Acquire::(http|Check-|Retries|Force).*\n`).FindAllString(config, -1)
	return strings.Join(settings, ""), err
}

// aptPins returns apt preferences that hold back those of heldBack that the archives have twice.
func aptPins(ctx context.Context) (string, error) {
	var pins strings.Builder
	for source, binary := range heldBack {
		table, err := run(ctx, "apt-cache", "madison", binary)
		if err != nil {
			return "", err
		}
		if version := previousVersion(table); version != "" {
			fmt.Fprintf(&pins, "Package: src:%s\nPin: version %s\nPin-Priority: 1001\n\n", source, version)
		}
	}
	return pins.String(), nil
}

// previousVersion finds the second newest version in the output of apt-cache
// madison, which lists the newest first. It is empty if there is only one.
func previousVersion(table string) string {
	var versions []string
	for line := range strings.Lines(table) {
		columns := strings.Split(line, "|")
		if len(columns) == 3 && strings.HasSuffix(strings.TrimSpace(line), " Packages") && !strings.Contains(line, "-backports") {
			versions = append(versions, strings.TrimSpace(columns[1]))
		}
	}
	if versions = slices.Compact(versions); len(versions) < 2 {
		return ""
	}
	return versions[1]
}

// downloadDebs fetches into dir what an apt-get command would install in the base VM.
func (l *lab) downloadDebs(ctx context.Context, aptCommand []string, dir string) (names []string, total int64, err error) {
	if err := os.MkdirAll(filepath.Join(dir, "partial"), 0o755); err != nil {
		return nil, 0, err
	}
	argv := []string{
		"apt-get", "-qq", "--download-only", "--no-install-recommends",
		"-o", "Dir::State::status=" + l.path(statusFile), "-o", "Dir::Cache=" + dir, "-o", "Dir::Cache::archives=" + dir,
		"-o", "APT::Sandbox::User=root", "-o", "Debug::NoLocking=true",
	}
	if _, err := run(ctx, append(argv, aptCommand...)...); err != nil {
		return nil, 0, err
	}
	paths, err := filepath.Glob(filepath.Join(dir, "*.deb"))
	if err != nil {
		return nil, 0, err
	}
	for _, path := range paths {
		size, err := fileSize(path)
		if err != nil {
			return nil, 0, err
		}
		names, total = append(names, filepath.Base(path)), total+size
	}
	if names == nil {
		return nil, 0, fmt.Errorf("apt-get %s finds nothing to add to the base", strings.Join(aptCommand, " "))
	}
	return names, total, nil
}
