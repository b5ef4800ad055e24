package capture

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

// process is QEMU's folder in /proc, or empty if that is out of reach.
type process string

// findProcess asks QEMU for a thread's number. In a container that is the number
// of some other process here, so the proof is that it holds a socket just passed to QEMU.
func (s *session) findProcess(ctx context.Context) (process, error) {
	conn, passed, err := s.pass(ctx, prefix+"proof")
	if err != nil {
		return "", err
	}
	defer conn.Close()
	cpus, err := query[[]struct {
		Thread int `json:"thread-id"`
	}](ctx, s, "query-cpus-fast", "")
	if err != nil || len(cpus) == 0 {
		return "", err
	}
	claimed := process(fmt.Sprint("/proc/", cpus[0].Thread))
	if !slices.ContainsFunc(claimed.openFiles(), func(path string) bool { return leadsTo(path, passed) }) {
		return "", nil
	}
	return claimed, nil
}

// openFiles returns a path for each file that the process has open.
func (p process) openFiles() []string {
	if p == "" {
		return nil
	}
	paths, _ := filepath.Glob(string(p) + "/fd/*") // The pattern is sound.
	return paths
}

// canReopen reports whether the process is sure to find its images again under the names
// that it knows. It may have changed its user, root or folder since, and they may have moved.
func (p process) canReopen(nodes []node) bool {
	command, err := os.ReadFile(string(p) + "/cmdline")
	if p == "" || err != nil || changesUser.Match(command) {
		return false
	}
	open := p.openFiles()
	return !slices.ContainsFunc(nodes, func(n node) bool {
		if n.Driver != "file" && n.Driver != "host_device" || strings.HasPrefix(n.File, "/dev/fdset/") {
			return false
		}
		start := "/cwd/"
		if filepath.IsAbs(n.File) {
			start = "/root"
		}
		info, err := os.Stat(string(p) + start + n.File)
		return err != nil || !slices.ContainsFunc(open, func(path string) bool { return leadsTo(path, info) })
	})
}

var changesUser = regexp.MustCompile(`\x00--?(runas\x00|run-with\x00[^\x00]*user=)`)

// openShared opens the one file of which the process shares the first size bytes. The
// name that QEMU was given is no guide: it may be relative, or lead to a newer file by now.
func (p process) openShared(size int64) (*os.File, error) {
	if p == "" {
		return nil, errors.New("ovc cannot see QEMU in /proc, which takes QEMU's user or root, on Linux and in QEMU's container")
	}
	maps, err := os.Open(string(p) + "/maps")
	if err != nil {
		return nil, err
	}
	defer maps.Close()
	name, err := sharedFile(maps, size)
	if err != nil {
		return nil, err
	}
	var found string
	for _, path := range p.openFiles() {
		target, _ := os.Readlink(path)
		if info, err := os.Stat(path); err == nil && target == name && info.Mode().IsRegular() && info.Size() >= size {
			if found != "" && !leadsTo(found, info) {
				return nil, fmt.Errorf("QEMU has two files named %s", name)
			}
			found = path
		}
	}
	if found == "" {
		return nil, fmt.Errorf("%s is not a plain file that QEMU holds open", name)
	}
	return os.Open(found)
}

// sharedFile finds that file's name among the lines of /proc/PID/maps.
func sharedFile(maps io.Reader, size int64) (string, error) {
	var names []string
	lines := bufio.NewScanner(maps)
	for lines.Scan() {
		var start, end, offset uint64
		var mode string
		_, err := fmt.Sscanf(lines.Text(), "%x-%x %s %x", &start, &end, &mode, &offset)
		if _, name, named := strings.Cut(lines.Text(), " /"); err == nil && named && mode == "rw-s" && offset == 0 && size > 0 && end-start == uint64(size) {
			names = append(names, "/"+name)
		}
	}
	if err := lines.Err(); err != nil {
		return "", err
	}
	if len(names) != 1 {
		return "", fmt.Errorf("QEMU maps %d files of that size from their start", len(names))
	}
	return names[0], nil
}
