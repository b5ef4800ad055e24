package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"time"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/vm"
)

const (
	nbdRuns        = 5
	sequentialSize = 1 << 20
	randomReads    = 50_000
)

var nbdSuite = suite{
	name:  "nbd",
	about: "warm reads from ovc serve beside qemu-nbd on the raw disk",
	run:   tablePerWorkload((*lab).nbdTable),
}

// readPattern is reads of a disk's data, since holes would flatter both servers.
type readPattern struct {
	name  string
	depth int
	reads []image.Range
}

func (l *lab) nbdTable(ctx context.Context, w workload) (t *table, err error) {
	if err := need(ctx, "qemu-utils", "fio"); err != nil {
		return nil, err
	}
	p, err := l.pair(ctx, w)
	if err != nil {
		return nil, err
	}
	overlay, err := l.overlay(ctx, w, defaultMode)
	if err != nil {
		return nil, err
	}
	log.Printf("serving %s", w)
	t = newTable(fmt.Sprintf("Warm NBD reads of the disk of %s (fio, median of %d)", w, nbdRuns), "Measure", "qemu-nbd", "ovc serve", "Share")
	return t, l.inTempDir(func(dir string) error {
		if _, err := l.synth(ctx, p, overlay.path, filepath.Join(dir, "vm")); err != nil {
			return err
		}
		disk := filepath.Join(dir, "vm", vm.DiskFile)
		args := append([]string{"serve", overlay.path, "--socket", filepath.Join(dir, "ovc"), "--prefetch", "all"}, p.baseFlags()...)
		_, err := l.withServer(ctx, args, func(ours *server) error {
			theirs, err := startQemuNBD(ctx, disk, filepath.Join(dir, "qemu"))
			if err != nil {
				return err
			}
			defer func() { _, _ = theirs.cmd.Process.Kill(), theirs.cmd.Wait() }()
			return compareServers(ctx, t, disk, [2]*server{theirs, ours})
		})
		return err
	})
}

func startQemuNBD(ctx context.Context, disk, socket string) (*server, error) {
	s := &server{
		at:  "nbd+unix:///?socket=" + socket,
		cmd: exec.CommandContext(ctx, "qemu-nbd", "--format=raw", "--read-only", "--persistent", "--shared=4", "--socket", socket, disk),
	}
	if err := s.cmd.Start(); err != nil {
		return nil, err
	}
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline) && ctx.Err() == nil; time.Sleep(10 * time.Millisecond) {
		if _, err := os.Stat(socket); err == nil {
			return s, nil
		}
	}
	return nil, errors.Join(errors.New("qemu-nbd made no socket"), s.cmd.Process.Kill(), s.cmd.Wait())
}

func compareServers(ctx context.Context, t *table, disk string, servers [2]*server) error {
	// This proves the bytes, and warms both.
	if _, err := run(ctx, "qemu-img", "compare", "-f", "raw", "-F", "raw", servers[0].at, servers[1].at); err != nil {
		return err
	}
	patterns, err := readPatterns(ctx, disk)
	if err != nil {
		return err
	}
	for _, pattern := range patterns {
		rates, err := pattern.medianRates(ctx, servers, disk+".reads")
		if err != nil {
			return err
		}
		t.add(pattern.name+", MiB/s", mebibytes(rates[0]), mebibytes(rates[1]), percent(rates[1], rates[0]))
	}
	return addPeaks(t, servers)
}

// medianRates has the servers take turns, which spreads the noise.
func (p readPattern) medianRates(ctx context.Context, servers [2]*server, logPath string) (medians [2]int64, err error) {
	var rates [2][nbdRuns]float64
	for n := range nbdRuns {
		for i, s := range servers {
			if rates[i][n], err = p.rate(ctx, s.at, logPath); err != nil {
				return medians, err
			}
		}
	}
	for i := range rates {
		slices.Sort(rates[i][:])
		medians[i] = int64(rates[i][nbdRuns/2])
	}
	return medians, nil
}

func addPeaks(t *table, servers [2]*server) error {
	row := []string{"peak RSS, MiB"}
	for _, s := range servers {
		peak, err := peakRSS(s.cmd.Process)
		if err != nil {
			return err
		}
		row = append(row, mebibytes(peak))
	}
	t.add(row...)
	return nil
}

func readPatterns(ctx context.Context, disk string) ([]readPattern, error) {
	file, err := image.Open(ctx, disk, image.Options{Format: "raw"})
	if err != nil {
		return nil, err
	}
	defer file.Close()
	var sequential, chunks []image.Range
	for off := int64(0); ; {
		data, err := file.NextData(off)
		if err != nil {
			return nil, err
		}
		if data.Len() == 0 {
			break
		}
		for off = data.Start; off < data.End; off += chunk.Size {
			chunks = append(chunks, image.Range{Start: off, End: off + chunk.Size})
			if start := off - off%sequentialSize; len(sequential) == 0 || sequential[len(sequential)-1].Start != start {
				sequential = append(sequential, image.Range{Start: start, End: start + sequentialSize})
			}
		}
	}
	rand.New(rand.NewPCG(1, 2)).Shuffle(len(chunks), func(i, j int) { chunks[i], chunks[j] = chunks[j], chunks[i] })
	chunks = chunks[:min(len(chunks), randomReads)]
	return []readPattern{
		{"sequential 1 MiB, 1 at a time", 1, sequential}, {"sequential 1 MiB, 8 at a time", 8, sequential},
		{"random 4 KiB, 1 at a time", 1, chunks}, {"random 4 KiB, 32 at a time", 32, chunks},
	}, nil
}

// rate has fio replay the pattern, which it reads from logPath, and returns bytes a second.
func (p readPattern) rate(ctx context.Context, uri, logPath string) (float64, error) {
	replay := bytes.NewBufferString("fio version 2 iolog\nnbd add\nnbd open\n")
	var total int64
	for _, r := range p.reads {
		fmt.Fprintf(replay, "nbd read %d %d\n", r.Start, r.Len())
		total += r.Len()
	}
	if err := os.WriteFile(logPath, replay.Bytes(), 0o644); err != nil {
		return 0, err
	}
	resultPath := logPath + ".json"
	if _, err := run(ctx, "fio", "--name=reads", "--ioengine=nbd", "--uri="+uri, "--read_iolog="+logPath,
		fmt.Sprintf("--iodepth=%d", p.depth), "--output-format=json", "--output="+resultPath); err != nil {
		return 0, err
	}
	text, err := os.ReadFile(resultPath)
	if err != nil {
		return 0, err
	}
	var result struct {
		Jobs [1]struct {
			Read struct {
				Bytes int64   `json:"io_bytes"`
				Rate  float64 `json:"bw_bytes"`
			}
		}
	}
	if err := json.Unmarshal(text[max(0, bytes.IndexByte(text, '{')):], &result); err != nil {
		return 0, err
	}
	// At the end of a log, fio does not count the reads that are under way.
	if got := result.Jobs[0].Read.Bytes; got < total-int64(p.depth)*p.reads[0].Len() {
		return 0, fmt.Errorf("fio read %d bytes of %d", got, total)
	}
	return result.Jobs[0].Read.Rate, nil
}
